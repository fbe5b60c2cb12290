import type { Failure } from '../../src/protocol/wire.ts';
import { Refusal } from './failure.ts';

export interface Logger {
  warn(message: string): void;
  error(message: string, cause?: unknown): void;
}

const MAX_WARNINGS_OF_A_KIND = 50;

/** The user's logger, guarded against floods and against its own failures. */
export class Log implements Logger {
  readonly #warned = new Map<string, Set<string>>();

  constructor(private readonly logger: Logger) {}

  warn(message: string): void {
    this.#write('warn', message);
  }

  error(message: string, ...cause: [unknown?]): void {
    this.#write('error', message, ...cause);
  }

  /** For warnings that can repeat without end. A flood of one kind silences only that kind. */
  warnOnce(kind: string, message: string): void {
    const warned = this.#warned.get(kind) ?? new Set();
    if (warned.has(message) || warned.size >= MAX_WARNINGS_OF_A_KIND) return;
    this.#warned.set(kind, warned.add(message));
    const isLast = warned.size === MAX_WARNINGS_OF_A_KIND;
    this.warn(isLast ? `${message} More warnings of this kind will not be shown.` : message);
  }

  /** Logs what the developer needs to know of an error, and returns what the client may know. */
  failure(error: unknown, what: string): Failure {
    if (error instanceof Refusal) {
      if (error.code === 'timeout') this.error(`${what} ran past limits.handlerMs and was given up.`);
      return { code: error.code, message: error.message, errors: error.errors };
    }
    this.error(`${what} failed:`, error);
    return { code: 'failed', message: `${what} failed on the server. The server's log says why.` };
  }

  #write(level: keyof Logger, ...line: [string, unknown?]): void {
    const fallBack = (error: unknown): void => console.error(...line, '\nThe logger failed too:', error);
    try {
      Promise.resolve(this.logger[level](...line)).catch(fallBack);
    } catch (error) {
      fallBack(error);
    }
  }
}
