import { nextMoment } from '../common/moment.ts';

/** No synchronous call to a database, such as one that starts a command, is quicker than this. */
const QUICKEST_WRITE_MS = 2;

/** The time since a handler began, in which it may have written to a database through any client. */
export class WriteWindow {
  readonly since = nextMoment();
  readonly #start = performance.now();
  #hasYielded = false;

  constructor() {
    // This runs once all pending promises have settled, and before any input or output.
    queueMicrotask(() => process.nextTick(() => (this.#hasYielded = true)));
  }

  /** False while nothing has had the chance to reach another process. */
  get mayHoldWrites(): boolean {
    return this.#hasYielded || performance.now() - this.#start > QUICKEST_WRITE_MS;
  }
}
