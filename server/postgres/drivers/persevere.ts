import { backOff } from '../../../src/protocol/back-off.ts';
import { Refusal } from '../../common/failure.ts';
import type { Logger } from '../../common/log.ts';
import { codeOf, LOCK_TIMEOUT } from './driver.ts';
import { pause } from '../../common/waiting.ts';

/** Runs `work` again whenever it ends, until `signal` aborts. An error that repeats is logged once, and an outage is the line's to report. */
export async function persevere(
  what: string,
  logger: Logger,
  signal: AbortSignal,
  work: () => Promise<void>,
): Promise<void> {
  let logged: string | undefined;
  for (let tries = 0; !signal.aborted; tries++) {
    const start = Date.now();
    try {
      await work();
    } catch (error) {
      const { message } = error as Error;
      const isPassing = signal.aborted || error instanceof Refusal || codeOf(error) === LOCK_TIMEOUT;
      if (!isPassing && message !== logged) {
        logged = message;
        logger.error(`${what} has a problem, and keeps trying: ${message}`);
      }
    }
    if (Date.now() > start + 10_000) [tries, logged] = [0, undefined];
    await pause(backOff(tries, 100, 2_000), signal);
  }
}
