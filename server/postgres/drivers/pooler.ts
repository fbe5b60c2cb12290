import type { Client } from 'pg';
import { CONNECT_MS, destroy } from './client.ts';
import { codeOf, setEach, type Result, type Wire } from './driver.ts';

/** The rollback leaves nothing behind. A proxy that ties a client to its backend once it listens does so here. */
const WHICH_BACKEND = 'begin; listen live_template_probe; select pg_backend_pid() as pid; rollback';

/** Whether clients share backends. If they do, two of them meet on one, or one of them moves to another. */
export async function isTransactionPooler(newClient: () => Client): Promise<boolean> {
  const [first, second] = [newClient(), newClient()];
  const timer = setTimeout(() => [first, second].forEach(destroy), 2 * CONNECT_MS);
  const backendOf = async (client: Client): Promise<unknown> =>
    [await client.query<{ pid: number }>(WHICH_BACKEND)].flat()[2]!.rows[0]!.pid;
  try {
    await first.connect();
    const backend = await backendOf(first);
    // A pooler makes up the process id that it greets with.
    if (backend === (first as { processID?: number }).processID) return false;
    await second.connect();
    const other = await backendOf(second);
    for (const client of [second, first, first, second, first, second, second, first]) {
      if ((await backendOf(client)) !== (client === first ? backend : other)) return true;
    }
    return other === backend;
  } finally {
    clearTimeout(timer);
    void first.end();
    void second.end();
  }
}

/** As for `vacuum`, `create index concurrently` or a procedure that commits. */
const NEEDS_NO_TRANSACTION = /^(25001|2D000)$/;
const SYNTAX_ERROR = '42601';

/**
 * A connection through a transaction pooler. Its backend serves other clients between transactions, so each
 * transaction takes on our settings for itself, and a statement outside one is given its own.
 */
export function pooled(wire: Wire, settings: Record<string, string>): Wire {
  // `set` takes no snapshot, so an isolation level may still follow.
  const prelude = setEach(settings, 'local');
  const withSettings = async (text: string): Promise<Result[]> =>
    (await wire.script([...prelude, text].join('; '))).slice(prelude.length);
  let isInTransaction = false;

  return {
    ...wire,
    isPooled: true,
    async run(text, values) {
      if (isInTransaction) return wire.run(text, values);
      const steps = [withSettings('begin'), wire.run(text, values), wire.script('commit')] as const;
      await Promise.allSettled(steps);
      try {
        return (await Promise.all(steps))[1];
      } catch (error) {
        if (!NEEDS_NO_TRANSACTION.test(codeOf(error) ?? '')) throw error;
        return wire.run(text, values);
      }
    },
    async script(text) {
      if (isInTransaction || text === 'rollback') {
        isInTransaction = !/^(commit|rollback)$/.test(text);
        return wire.script(text);
      }
      isInTransaction = /^\s*begin\b/i.test(text);
      try {
        return await withSettings(text);
      } catch (error) {
        if (isInTransaction || !NEEDS_NO_TRANSACTION.test(codeOf(error) ?? '')) throw error;
        // `run` refuses a script of several statements, of which some may have been committed already.
        return await wire.run(text, []).then(
          (result) => [result],
          (again: unknown) => Promise.reject((codeOf(again) === SYNTAX_ERROR ? error : again) as Error),
        );
      }
    },
  };
}
