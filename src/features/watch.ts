// The script that `serve --watch` adds to each page.
import type { WatchStatus } from '../protocol/watch.ts';
import { START_EVENT, type LiveElement } from './live-element.ts';
import nameMistakes from './mistakes.ts';
import type { PageTools } from './persist/field-keeper.ts';
import { showErrors } from './watch/error-panel.ts';
import { Handover } from './watch/handover.ts';
import { refreshStyles } from './watch/styles.ts';

const RECONNECT_MS = 500;

const source = new URL((document.currentScript as HTMLScriptElement).src);
const socketUrl = source.origin.replace(/^http/, 'ws') + source.pathname.replace(/\.js$/, '');
const code = source.searchParams.get('code');
let styles = source.searchParams.get('styles');
let loads: number | undefined;
const elements = new Set<LiveElement>();
const handover = new Handover(elements);

function onStart(event: Event): void {
  const [element, signal, tools] = (event as CustomEvent<[LiveElement, AbortSignal, PageTools]>).detail;
  elements.add(element);
  signal.addEventListener('abort', () => elements.delete(element));
  handover.receive(element, signal, tools);
  nameMistakes(element, signal);
}

/** A join that failed would otherwise wait up to a minute to meet the mended channel. */
function retryFailedJoins(): void {
  for (const liveState of new Set([...elements].map((element) => element.liveState))) {
    if (liveState?.status !== 'error' || !liveState.membership) continue;
    liveState.membership.tries = 0;
    liveState.membership.retry();
  }
}

function follow(status: WatchStatus, socket: WebSocket): void {
  if (status.code !== code) return void handover.reload();
  if (status.styles !== styles) refreshStyles(status.styles);
  if (status.loads !== (loads ?? status.loads)) retryFailedJoins();
  ({ styles, loads } = status);
  const errors = [status.loadError, status.runError].filter((error) => error !== undefined);
  showErrors(errors, () => socket.send('dismiss'));
}

function connect(): void {
  const socket = new WebSocket(socketUrl);
  socket.onmessage = ({ data }) => follow(JSON.parse(data as string) as WatchStatus, socket);
  socket.onclose = () => setTimeout(connect, RECONNECT_MS);
}

document.addEventListener(START_EVENT, onStart, true);
connect();
