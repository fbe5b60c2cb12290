import { setTimeout as pause } from 'node:timers/promises';
import { quote } from '../../common/failure.ts';
import type { Logger } from '../../common/log.ts';
import { nextMoment } from '../../common/moment.ts';
import type { Reading } from '../../features/queries/source.ts';
import { codeOf, LOCK_TIMEOUT, Unreachable } from '../drivers/driver.ts';
import type { ChangeFeed } from '../feeds/feed.ts';
import type { Pass } from './lanes.ts';
import { covers, type LiveQuery, type Stamp } from './live-query.ts';
import {
  inBatches,
  TableRewritten,
  type Outcome,
  type ReadPass,
  type ReadPasses,
  type Visibility,
} from './read-pass.ts';
import type { SignalLog } from './signal-log.ts';

/** The queries of one text are slow if they take longer than this in one pass. */
const SLOW_MS = 50;
/** Before another try, when the log has reported a commit that is not visible yet. */
const EARLY_SIGNAL_MS = 5;

const FAILED = {
  code: 'failed',
  message: "A live query failed on the server. The server's log says why.",
} as const;
const UNAVAILABLE = {
  code: 'unavailable',
  message: 'The server cannot reach its database, so this may be out of date.',
} as const;

type Outcomes = Map<LiveQuery, Outcome & { ms?: number }>;

/** Brings the groups of a pass up to date, running only those of their queries that need it. */
export class Refresher {
  /** `track` has a query follow the relations that it has read, and returns whether it misses no change of theirs. */
  constructor(
    private readonly passes: ReadPasses,
    private readonly feed: ChangeFeed,
    private readonly signals: SignalLog,
    private readonly logger: Logger,
    private readonly track: (query: LiveQuery, relations: number[], stamp: Stamp) => boolean,
  ) {}

  async refresh(pass: Pass): Promise<void> {
    const stamp = { startedAt: nextMoment(), asOf: 0 };
    const queries = new Set([...pass.groups].flatMap((group) => [...group.queries.keys()]));
    // A result that arrives from here on may be newer than what this pass sees.
    const earlier = new Map([...queries].map((query) => [query, query.latest]));
    const outcomes: Outcomes = new Map();
    const due = (): LiveQuery[] =>
      [...queries].filter(
        (query) =>
          !outcomes.has(query) &&
          !covers(earlier.get(query)?.stamp, query) &&
          Date.now() >= (query.failure?.restsUntil ?? 0),
      );
    const finish = (visibility?: Visibility): void => {
      const readings = new Map<LiveQuery, Reading | undefined>();
      const rewritten = new Set<LiveQuery>();
      for (const query of queries) {
        const outcome = outcomes.get(query);
        if (outcome && 'error' in outcome && outcome.error instanceof TableRewritten) {
          rewritten.add(query);
          continue;
        }
        const reading = outcome ? this.#accept(query, outcome, stamp) : earlier.get(query)?.reading;
        readings.set(query, reading);
        if (reading && stamp.startedAt > (query.latest?.stamp.startedAt ?? 0))
          query.latest = { reading, stamp };
      }
      // A group that is left out stays outdated, and so gets another pass.
      for (const group of [...pass.groups]) {
        if (![...group.queries.keys()].some((query) => rewritten.has(query)))
          group.show(readings, stamp, visibility);
      }
    };

    try {
      await this.passes.use(async (reader) => {
        const first = due();
        // The pass may see commits whose signals are still on their way. Their queries must change with these.
        const needsAllSignals =
          first.length < queries.size || [...pass.groups].some(({ follower }) => follower.needsTxids);
        const flushed = reader.visibility.then(() => (needsAllSignals ? this.feed.flush() : undefined));
        await Promise.all([flushed, this.#run(first, reader, pass, outcomes)]);
        const visibility = await reader.visibility;
        stamp.asOf = this.signals.seenUntil(visibility, stamp.startedAt);
        // A notification never comes before its commit is visible, and any role can send one with a made-up id.
        if (this.feed.kind === 'triggers') stamp.asOf = Math.max(stamp.asOf, stamp.startedAt);
        await this.#run(due(), reader, pass, outcomes);
        finish(visibility);
      });
    } catch (error) {
      stamp.asOf = nextMoment();
      for (const query of queries) outcomes.set(query, { error });
      finish();
    }
    if (stamp.asOf < stamp.startedAt) await pause(EARLY_SIGNAL_MS);
  }

  async #run(queries: LiveQuery[], reader: ReadPass, pass: Pass, outcomes: Outcomes): Promise<void> {
    const sent = inBatches(queries).map((batch) => ({
      batch,
      answered: reader.ask(batch.map(({ question }) => question)),
    }));
    // Postgres answers in order, so the time that a batch is awaited is its own.
    for (const { batch, answered } of sent) {
      const start = Date.now();
      const impatience = setTimeout(() => {
        for (const query of batch) query.isSlow = true;
        pass.giveWay(batch);
      }, SLOW_MS);
      const answers = await answered;
      clearTimeout(impatience);
      const ms = Date.now() - start;
      batch.forEach((query, position) => {
        query.isSlow = ms > SLOW_MS;
        outcomes.set(query, { ...answers[position]!, ms });
      });
    }
  }

  /** Nothing, if the query has yet to get its first result. */
  #accept(query: LiveQuery, outcome: Outcome & { ms?: number }, stamp: Stamp): Reading | undefined {
    if ('error' in outcome) return this.#fail(query, outcome.error, outcome.ms);
    const isTracked = this.track(query, outcome.relations, stamp);
    if (!isTracked && query.obstacle) return this.#fail(query, query.obstacle);
    query.failure = undefined;
    // One that is on screen must keep step with the others while its tables are being learned.
    const isShown = query.latest && !query.latest.reading.trouble;
    return isTracked || isShown ? query.toReading(outcome.value) : query.latest?.reading;
  }

  #fail(query: LiveQuery, error: unknown, ms = 0): Reading | undefined {
    const last = query.latest?.reading;
    const isPassing = error instanceof Unreachable || codeOf(error) === LOCK_TIMEOUT;
    if (!isPassing && String(error) !== String(query.failure?.error)) {
      const text = query.question.statement.text.replace(/\s+/g, ' ').trim();
      this.logger.error(`The live query ${quote(text)} failed: ${(error as Error).message}`);
    }
    // One that fails slowly holds a connection for a tenth of the time at most.
    query.failure = { error, restsUntil: isPassing ? 0 : Date.now() + 9 * ms };
    if (codeOf(error) === LOCK_TIMEOUT) return last;
    return isPassing ? query.toReading(last?.value, UNAVAILABLE) : query.toReading(undefined, FAILED);
  }
}
