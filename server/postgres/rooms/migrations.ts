import { isObject, type JsonObject } from '../../../src/protocol/json.ts';
import { quote, withinTime } from '../../common/failure.ts';
import type { StoredRoom } from '../../core/store.ts';
import { kindOf } from '../../state/kind.ts';
import { plain } from '../../state/plain.ts';

/** The value, and every object and list inside it. */
function partsOf(value: object): Set<unknown> {
  const parts = new Set([value]);
  for (const part of parts) for (const child of Object.values(part)) if (isObject(child)) parts.add(child);
  return parts;
}

/** An arrow function returns what it assigns, as in `(shared) => (shared.user = {})`. That is not a new `shared`. */
async function outcomeOf(migration: (shared: JsonObject) => unknown, shared: JsonObject): Promise<unknown> {
  const formerParts = partsOf(shared);
  const result = await migration(shared);
  if (result === shared || kindOf(result) !== 'record') return shared;
  if (!formerParts.has(result)) return partsOf(shared).has(result) ? shared : result;
  throw new Error(
    'It returned a part of shared. Return nothing to keep shared, or a copy, { ...part }, to replace it.',
  );
}

/** The room's `shared` after the channel's migrations from `version` on. The room itself is not changed. */
export async function migrateShared(room: StoredRoom, version: number): Promise<JsonObject> {
  const { topic, route, services } = room;
  let shared = room.shared.value;
  for (const migration of route.channel.migrations!.slice(version)) {
    version++;
    try {
      const outcome = outcomeOf(
        (copy) => migration(copy, { topic, match: { ...route.match } }),
        plain(shared),
      );
      // As JSON, so that the next one gets the same whether or not the room was stored in between.
      shared = room.snapshotOf('shared', await withinTime(services.limits.handlerMs, outcome)).value;
    } catch (cause) {
      throw new Error(
        `Migration ${version} of the room ${quote(topic)} failed, so the stored room stays as it was. ${String(cause)}`,
        { cause },
      );
    }
  }
  return shared;
}
