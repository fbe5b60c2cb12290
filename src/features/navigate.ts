import type { LiveError } from '../client/live-error.ts';
import type { LiveState } from '../client/live-state.ts';
import { NAVIGATE, type Page } from '../protocol/wire.ts';
import { dom } from '../template/dom.ts';

type Host = HTMLElement & { liveState?: LiveState };

/** Sends as a directive does, so that held edits go first and a failure shows in `$live.error`. */
export type Send = (name: string, payload: object) => Promise<unknown> | undefined;

const here = (): string => location.pathname + location.search;
const pageOf = (element: Host): Page | undefined => element.liveState?.state?.$page as Page | undefined;
const newEntry = (): { liveEntry: number } => ({ liveEntry: Math.random() });
const entryId = (): number | undefined => (history.state as { liveEntry?: number } | null)?.liveEntry;

/** Where each history entry was scrolled to. The browser's own try comes before the content is back. */
const positions = new Map<unknown, [number, number]>();

function linkToFollow(event: MouseEvent, element: Host): URL | undefined {
  if (
    event.defaultPrevented ||
    event.button ||
    event.metaKey ||
    event.ctrlKey ||
    event.shiftKey ||
    event.altKey
  )
    return undefined;
  const path = event.composedPath();
  const link = path.slice(0, path.indexOf(element) + 1).find((node) => node instanceof HTMLAnchorElement);
  if (!link?.href || link.origin !== location.origin || !link.protocol.startsWith('http')) return undefined;
  const target = link.target || document.querySelector('base')?.target || '_self';
  if (target !== '_self' || link.hasAttribute('download') || link.relList.contains('external'))
    return undefined;
  const url = new URL(link.href);
  const isJump = link.href.includes('#') && url.pathname + url.search === here();
  return !isJump && url.pathname.startsWith(element.getAttribute('navigate') ?? '') ? url : undefined;
}

function fragmentTarget(): HTMLElement | null {
  const id = location.hash.slice(1);
  try {
    return document.getElementById(id) ?? document.getElementById(decodeURIComponent(id));
  } catch {
    return null;
  }
}

/** Puts scroll and focus where a page load would. */
function arrive(position?: [number, number]): void {
  const target = fragmentTarget();
  if (target && !position) dom(target).scrollIntoView({ behavior: 'instant' });
  else scrollTo({ left: position?.[0] ?? 0, top: position?.[1] ?? 0, behavior: 'instant' });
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

/** Keeps the browser's URL and the channel's `$page` equal, until `signal` aborts. */
export default function startNavigation(element: Host, signal: AbortSignal, send: Send): void {
  /** The URL that the server was last told of, or gave. */
  let known = here();
  let pending = 0;
  let lastPage = '';
  let lastMove: string | undefined;
  // A prerendered page came with its first visitor's title.
  const neutralTitle = element.hasAttribute('prerender') ? '' : document.title;

  /** Returns whether the server has moved the visitor on. */
  function follow(): boolean {
    const page = pageOf(element);
    if (!page || pending || element.liveState!.status !== 'live' || JSON.stringify(page) === lastPage)
      return false;
    lastPage = JSON.stringify(page);
    const move = page.move?.id === lastMove ? undefined : page.move;
    lastMove = page.move?.id;
    if (move?.away && /^https?:/.test(move.away)) location[move.replace ? 'replace' : 'assign'](move.away);
    else if (page.url !== here() || (move?.hash && move.hash !== location.hash)) {
      // As in HTTP, a redirect that names no fragment keeps the link's.
      const hash = move?.hash || (move?.replace ? location.hash : '');
      history[move && !move.replace ? 'pushState' : 'replaceState'](
        newEntry(),
        '',
        location.origin + page.url + hash,
      );
    }
    known = here();
    if (page.title !== undefined) document.title = page.title;
    return !!move && !move.away;
  }

  /** `from` is the URL of the entry before, if a click has just added one. */
  async function visit(position?: [number, number], from?: string): Promise<void> {
    const url = (known = here());
    pending++;
    const error = await send(NAVIGATE, { url })?.then(
      () => undefined,
      (failure: LiveError) => failure,
    );
    if (--pending || signal.aborted) return;
    // With an unknown outcome, the new join has said where the page is.
    const hasFailed = error && error.code !== 'outcome-unknown';
    if (hasFailed && from && from === (pageOf(element)?.url ?? from)) {
      known = from;
      return history.back();
    }
    // After any other failure, this puts back the URL of what is still on screen.
    lastPage = '';
    const isMoved = follow();
    if (!hasFailed) arrive(isMoved ? undefined : position);
  }

  function onClick(event: MouseEvent): void {
    const url = element.liveState && element.liveState.status !== 'error' && linkToFollow(event, element);
    if (!url) return;
    event.preventDefault();
    notePosition();
    const from = url.href === location.href ? undefined : here();
    history[from ? 'pushState' : 'replaceState'](newEntry(), '', url);
    void visit(undefined, from);
  }

  function notePosition(): void {
    if (pending || here() !== known) return;
    if (!entryId()) history.replaceState({ ...(history.state as object), ...newEntry() }, '');
    positions.set(entryId(), [scrollX, scrollY]);
  }

  function onReset(): void {
    if (lastPage && (JSON.parse(lastPage) as Page).title !== undefined) document.title = neutralTitle;
    lastPage = '';
  }

  const onChange = (): void => void (follow() && arrive());
  // On the window, so that the page's own listeners can prevent it first.
  addEventListener('click', onClick, { signal });
  addEventListener('popstate', () => here() !== known && void visit(positions.get(entryId())), { signal });
  addEventListener('scroll', notePosition, { signal, passive: true });
  element.addEventListener('livestate-change', onChange, { signal });
  element.addEventListener('livestate-reset', onReset, { signal });
  // Another element may have joined before this one came, and the URL may have changed while this file loaded.
  const page = pageOf(element);
  if (page && !page.move && page.url !== here()) void visit();
  else follow();
}
