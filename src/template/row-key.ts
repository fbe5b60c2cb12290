/** Under this, a row's element has its key, or null if it has no id. It is registered, as `persist` is in another file. */
export const ROW_KEY = Symbol.for('live-template row');
