import { constants } from 'node:os';

/** A terminal and npm both pass one Ctrl+C on. The same signal within this time is taken for that copy. */
const COPY_MS = 500;
/** By convention, a process that a signal ends exits with this plus the signal's number. */
const SIGNAL_EXIT_BASE = 128;

/** The first signal runs `stop` and then exits. A second exits at once. */
export function stopOnSignals(stop: () => Promise<void>): void {
  let isStopping = false;
  let expectedCopy: NodeJS.Signals | undefined;

  function onSignal(signal: NodeJS.Signals): void {
    if (signal === expectedCopy) return;
    if (isStopping) {
      console.error('live-template: Ended by a second signal, before the server had finished stopping.');
      process.exit(SIGNAL_EXIT_BASE + constants.signals[signal]);
    }
    isStopping = true;
    expectedCopy = signal;
    setTimeout(() => {
      // If a hook has blocked the event loop, the copy is still waiting. Node delivers it before an immediate.
      setImmediate(() => {
        expectedCopy = undefined;
        console.error('live-template: Still stopping. Press Ctrl+C again to end at once.');
      });
    }, COPY_MS);
    stop().then(
      () => process.exit(0),
      (error: unknown) => {
        console.error('live-template: Stopping failed:', error);
        process.exit(1);
      },
    );
  }

  process.on('SIGTERM', onSignal).on('SIGINT', onSignal);
}
