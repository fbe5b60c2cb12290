import { dom } from '../template/dom.ts';

export type Position = [left: number, top: number];

const STORAGE_KEY = 'live-template:scroll:1';
/** As many as a browser keeps history entries. */
const MOST_POSITIONS = 50;

export const newEntry = (): { liveEntry: number } => ({ liveEntry: Math.random() });
const entryId = (): number | undefined => (history.state as { liveEntry?: number } | null)?.liveEntry;

/** Where each history entry was scrolled to. The browser's own try comes before the content is back. */
export class Positions {
  #byEntry = new Map<number | undefined, Position>();

  constructor() {
    try {
      this.#byEntry = new Map(JSON.parse(sessionStorage.getItem(STORAGE_KEY) ?? '[]') as []);
    } catch {
      // Without storage, a reload starts at the top.
    }
  }

  get current(): Position | undefined {
    return this.#byEntry.get(entryId());
  }

  note(): void {
    if (!entryId()) history.replaceState({ ...(history.state as object), ...newEntry() }, '');
    // Set anew, so that the latest are last.
    this.#byEntry.delete(entryId());
    this.#byEntry.set(entryId(), [scrollX, scrollY]);
  }

  save(): void {
    try {
      sessionStorage.setItem(STORAGE_KEY, JSON.stringify([...this.#byEntry].slice(-MOST_POSITIONS)));
    } catch {
      // Without storage, a reload starts at the top.
    }
  }
}

const named = (name: string): HTMLElement | null =>
  document.getElementById(name) ?? document.querySelector(`a[name="${CSS.escape(name)}"]`);

export function fragmentTarget(): HTMLElement | null {
  const name = location.hash.slice(1);
  try {
    return name ? (named(name) ?? named(decodeURIComponent(name))) : null;
  } catch {
    return null;
  }
}

export function isFieldFocused(): boolean {
  let focused = document.activeElement;
  while (focused?.shadowRoot?.activeElement) focused = focused.shadowRoot.activeElement;
  return !!focused && dom(focused).matches('input, select, :read-write');
}

export function scrollToPosition([left, top]: Position): void {
  scrollTo({ left, top, behavior: 'instant' });
}

/** Puts scroll and focus where a page load would. */
export function arrive(position?: Position): void {
  const target = fragmentTarget();
  if (target && !position) dom(target).scrollIntoView({ behavior: 'instant' });
  else scrollToPosition(position ?? [0, 0]);
  const wanted = [...document.querySelectorAll<HTMLElement>('[autofocus]')].find(
    (field) => dom(field).getClientRects().length,
  );
  const start = dom(target ?? wanted ?? document.body);
  const needsIndex = start.tabIndex < 0 && !start.hasAttribute('tabindex');
  if (needsIndex) start.tabIndex = -1;
  start.focus({ preventScroll: true });
  // The next Tab still starts from there.
  if (needsIndex) start.removeAttribute('tabindex');
}
