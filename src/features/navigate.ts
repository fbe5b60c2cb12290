import type { LiveError } from '../client/live-error.ts';
import type { LiveState } from '../client/live-state.ts';
import { NAVIGATE, type Page } from '../protocol/wire.ts';
import {
  arrive,
  fragmentTarget,
  isFieldFocused,
  newEntry,
  Positions,
  scrollToPosition,
  type Position,
} from './arrival.ts';
import { here, linkToFollow } from './links.ts';

type Host = HTMLElement & { liveState?: LiveState };

/** Sends as a directive does, so that held edits go first and a failure shows in `$live.error`. */
export type Send = (name: string, payload: object) => Promise<unknown> | undefined;

/** What shows that the visitor has begun to use the page. */
const INPUT_EVENTS = ['wheel', 'touchmove', 'pointerdown', 'keydown'];

const pageOf = (element: Host): Page | undefined => element.liveState?.state?.$page as Page | undefined;

/** Whether a move only notes in the URL what the visitor is doing on this page, as a search field's does. */
function staysOnPage({ move, path }: Page): boolean {
  if (move?.hash) return false;
  const isSamePath = path === location.pathname;
  return isFieldFocused() ? isSamePath || !!move?.replace : isSamePath && !!move?.replace;
}

/** Keeps the browser's URL and the channel's `$page` equal, until `signal` aborts. */
export default function startNavigation(element: Host, signal: AbortSignal, send: Send): void {
  /** The URL that the server was last told of, or gave. */
  let known = here();
  let pending = 0;
  let lastPage = '';
  let lastMove: string | undefined;
  let hasState = false;
  /** Until the content for the URL that was loaded is on screen. */
  let isLoading = true;
  let isInUse = false;
  const positions = new Positions();
  // A prerendered page came with its first visitor's title.
  const neutralTitle = element.hasAttribute('prerender') ? '' : document.title;

  /** Returns whether the server has moved the visitor to another page. */
  function follow(): boolean {
    const page = pageOf(element);
    if (!page || pending || element.liveState!.status !== 'live' || JSON.stringify(page) === lastPage)
      return false;
    lastPage = JSON.stringify(page);
    const move = page.move?.id === lastMove ? undefined : page.move;
    lastMove = page.move?.id;
    const stays = staysOnPage(page);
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
    return !!move && !move.away && !stays;
  }

  /** `from` is the URL of the entry before, if a click has just added one. */
  async function visit(position?: Position, from?: string): Promise<void> {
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
    if (isLoading) finishLoading();
    else if (!hasFailed) arrive(isMoved ? undefined : position);
  }

  function onClick(event: MouseEvent): void {
    const url = element.liveState && element.liveState.status !== 'error' && linkToFollow(event, element);
    if (!url) return;
    event.preventDefault();
    notePosition();
    isLoading = false;
    const from = url.href === location.href ? undefined : here();
    history[from ? 'pushState' : 'replaceState'](newEntry(), '', url);
    void visit(undefined, from);
  }

  function notePosition(): void {
    // Until its content is there, the page is too short for the position that it had.
    if (!isLoading && !pending && here() === known) positions.note();
  }

  /** The browser looked for the fragment, or the position from before a reload, when there was no content yet. */
  function finishLoading(): void {
    isLoading = false;
    if (isInUse || element.hasAttribute('prerender')) return;
    const position = positions.current;
    if (position) scrollToPosition(position);
    else if (fragmentTarget()) arrive();
  }

  function onFirstState(page: Page): void {
    hasState = true;
    // A visitor who outlasted a page load is where the former page was, which has had their last move.
    const isResumed = element.liveState!.membership?.agreement?.resumed;
    if (isResumed) lastMove = page.move?.id;
    // The URL may also have changed while this file loaded, or another element may have joined without it.
    if (!pending && (isResumed || !page.move) && page.url !== here()) return void visit();
    follow();
    finishLoading();
  }

  function onChange(): void {
    const page = pageOf(element);
    if (page && !hasState) onFirstState(page);
    else if (follow()) arrive();
  }

  function onReset(): void {
    if (lastPage && (JSON.parse(lastPage) as Page).title !== undefined) document.title = neutralTitle;
    lastPage = '';
  }

  // On the window, so that the page's own listeners can prevent it first.
  addEventListener('click', onClick, { signal });
  addEventListener('popstate', () => here() !== known && void visit(positions.current), { signal });
  addEventListener('scroll', notePosition, { signal, passive: true });
  element.addEventListener('livestate-change', onChange, { signal });
  element.addEventListener('livestate-reset', onReset, { signal });
  addEventListener('pagehide', () => positions.save(), { signal });
  for (const type of INPUT_EVENTS)
    addEventListener(type, () => (isInUse = true), { signal, once: true, passive: true, capture: true });
  onChange();
}
