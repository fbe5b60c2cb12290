export type { ErrorCode } from '../protocol/wire.ts';
export { LiveError } from './live-error.ts';
export { LiveState, type LiveStateEventMap, type Status } from './live-state.ts';
export type { LiveStateOptions } from './options.ts';
