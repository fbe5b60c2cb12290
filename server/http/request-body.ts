import type { IncomingMessage } from 'node:http';

/**
 * A Node request's body as a web stream. It takes nothing from the request until it is read, so that an unread
 * body is still whole for the next listener. `Readable.toWeb` would start reading at once.
 */
export class RequestBody {
  readonly stream: ReadableStream<Uint8Array>;
  isTouched = false;
  #controller!: ReadableStreamDefaultController<Uint8Array>;
  #isFinished = false;

  constructor(private readonly request: IncomingMessage) {
    this.stream = new ReadableStream<Uint8Array>(
      {
        start: (controller) => {
          this.#controller = controller;
        },
        pull: () => this.#pull(),
        cancel: () => this.#finish(),
      },
      { highWaterMark: 0 },
    );
  }

  /** Fails any further read with `reason`, so that a part is never taken for the whole. */
  release(reason: unknown): void {
    if (this.#isFinished) return;
    this.#controller.error(reason);
    this.#finish();
  }

  #pull(): void {
    if (!this.isTouched) this.request.on('data', this.#onData).on('end', this.#onEnd);
    this.isTouched = true;
    this.request.resume();
  }

  readonly #onData = (chunk: Buffer): void => {
    this.request.pause();
    this.#controller.enqueue(new Uint8Array(chunk));
  };

  readonly #onEnd = (): void => {
    this.#controller.close();
    this.#finish();
  };

  #finish(): void {
    this.#isFinished = true;
    this.request.off('data', this.#onData).off('end', this.#onEnd);
    // The connection can carry its next request only when the rest of this one has been read.
    if (this.isTouched) this.request.resume();
  }
}
