/** This tab's recent reloads, each with the version that it was made for. */
type Reloads = { version: string; at: number }[];

const KEY = 'live-template-reloads';
const REMEMBERED_MS = 3_600_000;
/** The waits before the second and the third reload for one version. There is no fourth. */
const WAITS_MS = [10_000, 60_000];

let isReloading = false;

function recentReloads(version: string): Reloads {
  try {
    const reloads = JSON.parse(sessionStorage.getItem(KEY) ?? '[]') as Reloads;
    // Storage that is full can be read, but would not take note of the next reload.
    sessionStorage.setItem(KEY, JSON.stringify(reloads));
    return reloads.filter(({ at }) => Date.now() - at < REMEMBERED_MS);
  } catch {
    // All that is known without storage is whether this page came of a reload.
    const [load] = performance.getEntriesByType('navigation') as PerformanceNavigationTiming[];
    return load?.type === 'reload' ? [{ version, at: performance.timeOrigin }] : [];
  }
}

/**
 * When the page may reload for this version, or Infinity. A rolling deploy can hand out the old version once more,
 * and that is worth another try. But a page that is stale from the start, though it came of a reload, is from a
 * cache, and would come again.
 */
export function timeOfReload(version: string, wasCurrent: boolean): number {
  const earlier = recentReloads(version).filter((reload) => reload.version === version);
  if (!earlier.length) return 0;
  return wasCurrent ? earlier.at(-1)!.at + (WAITS_MS[earlier.length - 1] ?? Infinity) : Infinity;
}

export function reloadFor(version: string): void {
  if (isReloading) return;
  isReloading = true;
  try {
    sessionStorage.setItem(KEY, JSON.stringify([...recentReloads(version), { version, at: Date.now() }]));
  } catch {
    // `recentReloads` does without.
  }
  location.reload();
}
