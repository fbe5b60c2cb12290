import type { Operation } from '../../../src/protocol/json-patch.ts';
import type { Json, JsonObject } from '../../../src/protocol/json.ts';
import type { Answer } from '../../../src/protocol/wire.ts';
import type { Timer } from '../../core/timers.ts';
import type { Session } from '../statements/session.ts';
import { sql } from '../statements/sql.ts';

// The four types below are stored, so what a release has written must stay readable.

export interface RoomDocument {
  /** Before the channel's first migration. */
  shared?: JsonObject;
  /** After it. A release that knows no migrations finds no `shared`, so it fails before it can change the room. */
  migrated?: { version: number; shared: JsonObject };
  timers: Record<string, Timer & { due: number }>;
  /** The keys that `shared()` has ever given, so that a new one is told from one that a handler deleted. */
  keys: string[];
}

export const atVersion = (version: number, shared: JsonObject): Pick<RoomDocument, 'shared' | 'migrated'> =>
  version ? { migrated: { version, shared } } : { shared };

/** What the other servers pass on to their visitors. */
export type News = { emit: string; detail: string } | { message: string; payload: Json };

/** One commit. */
export interface RoomPatch {
  operations: Operation[];
  news: News[];
  senders: string[];
}

/** How far one visitor's events have run, and those answers that they may lack and are not a plain "ok". */
export interface Progress {
  last: number;
  answers: [id: number, answer: Answer][];
}

/** The log is folded into the snapshot once it is larger than both, so that on average a write costs what changed. */
const SMALL_LOG_BYTES = 65_536;

export interface Head {
  version: number;
  isLogLong: boolean;
}

/** Postgres's text holds no NUL and no half of a surrogate pair, and a topic may. */
export const keyOfTopic = (topic: string): string => JSON.stringify(topic).slice(1, -1);

/** One room's rows: a snapshot, the patches since, and who sent what. */
export class RoomStorage {
  constructor(readonly key: string) {}

  /** Waits for the room's lock. Call it inside a transaction. */
  async lock(session: Session, first: RoomDocument): Promise<Head> {
    const [head] = await session.query<Head>(sql`
      select version, log_bytes > greatest(octet_length(snapshot), ${SMALL_LOG_BYTES}) as "isLogLong"
      from live_template.rooms where topic = ${this.key} for no key update`);
    if (head) return head;
    // A room that was deleted and made again must not repeat a version that some server still holds.
    const version = Date.now() * 1000;
    await session.query(sql`
      insert into live_template.rooms (topic, version, snapshot, snapshot_version)
      values (${this.key}, ${version}, ${JSON.stringify(first)}, ${version}) on conflict do nothing`);
    return this.lock(session, first);
  }

  /** The patches since `known`, or if they are gone, a snapshot and the patches since that. */
  async since(
    session: Session,
    known: number,
  ): Promise<{ version: number; snapshot?: RoomDocument; patches: RoomPatch[] } | undefined> {
    const [row] = await session.query<{ version: number; snapshot: string | null; patches: string[] }>(sql`
      select version, case when not continues then snapshot end as snapshot,
        array(
          select patch from live_template.room_patches p
          where p.topic = r.topic and p.version > case when continues then ${known} else snapshot_version end
          order by p.version
        ) as patches
      from live_template.rooms r,
        lateral (select exists (
          select from live_template.room_patches p where p.topic = r.topic and p.version = ${known + 1}
        ) as continues) log
      where topic = ${this.key} and version <> ${known}`);
    return (
      row && {
        version: row.version,
        snapshot: row.snapshot ? (JSON.parse(row.snapshot) as RoomDocument) : undefined,
        patches: row.patches.map((text) => JSON.parse(text) as RoomPatch),
      }
    );
  }

  async progressOf(session: Session, sender: string): Promise<Progress | undefined> {
    const [row] = await session.query<{ progress: string }>(
      sql`select progress from live_template.room_senders where topic = ${this.key} and sender = ${sender}`,
    );
    return row && (JSON.parse(row.progress) as Progress);
  }

  async append(
    session: Session,
    version: number,
    patch: RoomPatch,
    senders: Map<string, { progress: Progress; keepMs: number }>,
  ): Promise<void> {
    const text = JSON.stringify(patch);
    const rows = [...senders.values()];
    await session.query(sql`
      with patch as (insert into live_template.room_patches values (${this.key}, ${version}, ${text})),
        room as (
          update live_template.rooms set version = ${version}, log_bytes = log_bytes + ${text.length} where topic = ${this.key}
        ),
        senders as (
          insert into live_template.room_senders
          select ${this.key}, sender, progress, now() + ms * interval '1 ms'
          from unnest(${[...senders.keys()]}::text[], ${rows.map(({ progress }) => JSON.stringify(progress))}::text[],
            ${rows.map(({ keepMs }) => keepMs)}::int8[]) as given (sender, progress, ms)
          on conflict (topic, sender) do update set progress = excluded.progress, expires_at = excluded.expires_at
        )
      select pg_notify('live_template_room', left(${`${version} ${this.key}`}, 1900))`);
  }

  /** The patches since the last snapshot stay, for servers that are a little behind. */
  async fold(session: Session, document: RoomDocument): Promise<void> {
    await session.query(sql`
      with older as (
        delete from live_template.room_patches
        where topic = ${this.key} and version <= (select snapshot_version from live_template.rooms where topic = ${this.key})
      )
      update live_template.rooms set snapshot = ${JSON.stringify(document)}, snapshot_version = version, log_bytes = 0
      where topic = ${this.key}`);
  }
}
