import { guarded, read, readAll, type StoredSession } from './storage.ts';

/** A stored session that is this page's alone, until `release`. */
export interface Claim {
  id: string;
  stored?: StoredSession;
  release(): void;
}

/** How long a page that has just closed gets to let go of its lock. */
const HANDOVER_MS = 1_000;

const tabKeyOf = (channel: string): string => `live-template:${channel}`;

/** Resolves with the function that releases it, or with nothing if another page holds it. */
function lock(id: string, isOpen: boolean): Promise<(() => void) | undefined> {
  // Browsers have locks only on https and localhost. Elsewhere, a crashed tab cannot be told from one that is open.
  if (!navigator.locks) return Promise.resolve(isOpen ? undefined : () => undefined);
  const options = isOpen ? { ifAvailable: true } : { signal: AbortSignal.timeout(HANDOVER_MS) };
  return new Promise((resolve) => {
    const hold = (held: Lock | null): unknown =>
      held ? new Promise<void>((release) => resolve(release)) : resolve(undefined);
    navigator.locks.request(`live-template:${id}`, options, hold).catch(() => resolve(undefined));
  });
}

/** Takes over this tab's own session, or else one that a closed tab has left, or else starts a new one. */
export async function claim(channel: string): Promise<Claim> {
  const ownId = guarded(() => sessionStorage.getItem(tabKeyOf(channel)));
  const rank = ([id, { events, drafts }]: [string, StoredSession]): number =>
    id === ownId ? 3 : events.length ? 2 : Math.sign(Object.keys(drafts).length);
  const candidates = readAll()
    .filter(([, stored]) => stored.channel === channel)
    .sort((a, b) => rank(b) - rank(a) || b[1].savedAt - a[1].savedAt);
  for (const [id, { isOpen }] of candidates) {
    const release = await lock(id, isOpen);
    if (!release) continue;
    guarded(() => sessionStorage.setItem(tabKeyOf(channel), id));
    // Read again, since its last owner may have written until now.
    return { id, stored: read(id), release };
  }
  return claimNew(channel);
}

export function claimNew(channel: string): Claim {
  const id = crypto.getRandomValues(new Uint32Array(3)).join('-');
  const locked = lock(id, false);
  guarded(() => sessionStorage.setItem(tabKeyOf(channel), id));
  return { id, release: () => void locked.then((release) => release?.()) };
}
