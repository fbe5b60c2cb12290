import { EVENT_PREFIX, parseEventRef, REPLY } from '../protocol/wire.ts';
import type { LiveElement } from './live-element.ts';
import { loadFeature } from './load.ts';
import { Tap, type Frame } from './tap.ts';

const MOST_LINES = 200;
const LONGEST_TEXT = 20_000;

const STYLE = `
  :host { all: initial; position: fixed; z-index: 2147483647; right: 0; bottom: 0; color-scheme: light dark }
  section { display: block; box-sizing: border-box; width: min(28rem, 100vw); padding: .4rem .7rem; border: 1px solid GrayText;
    background: Canvas; color: CanvasText; font: 12px/1.5 ui-monospace, monospace }
  summary { cursor: pointer; font-weight: bold }
  pre, ol { max-height: 25vh; margin: .3rem 0; padding: 0; overflow: auto; list-style: none }
  li summary { overflow: hidden; font-weight: normal; text-overflow: ellipsis; white-space: nowrap }
  input[type=number] { width: 5em }`;

function make<Name extends keyof HTMLElementTagNameMap>(
  name: Name,
  properties: Partial<HTMLElementTagNameMap[Name]>,
  ...children: (Node | string)[]
): HTMLElementTagNameMap[Name] {
  const element = Object.assign(document.createElement(name), properties);
  element.append(...children);
  return element;
}

function pretty(value: unknown): string {
  const text = JSON.stringify(value, null, 2) ?? '';
  return text.length > LONGEST_TEXT ? `${text.slice(0, LONGEST_TEXT)}\n…` : text;
}

let dock: ShadowRoot | undefined;

/** One corner for all the inspectors. Its style is adopted, which a strict policy allows. */
function openDock(): ShadowRoot {
  if (!dock) {
    dock = document.createElement('live-template-inspector').attachShadow({ mode: 'open' });
    dock.adoptedStyleSheets = [new CSSStyleSheet()];
    dock.adoptedStyleSheets[0]!.replaceSync(STYLE);
  }
  document.documentElement.append(dock.host);
  return dock;
}

/** Shows an element's state and frames, with switches for latency and for going offline, until `signal` aborts. */
export default function startInspector(element: LiveElement, signal: AbortSignal): void {
  const title = make('summary', {});
  const state = make('pre', { ariaLabel: 'State', role: 'group', tabIndex: 0 });
  const log = make('ol', { ariaLabel: 'Frames' });
  const latency = make('input', { type: 'number', min: '0', max: '8000', step: '100', value: '0' });
  const offline = make('input', { type: 'checkbox' });
  const switches = [
    make('label', {}, 'Latency in ms ', latency),
    ' ',
    make('label', {}, offline, ' Offline'),
  ];
  const panel = make(
    'section',
    { ariaLabel: 'Inspector' },
    make('details', { open: true }, title, ...switches, state, log),
  );
  const sentAt = new Map<number, number>();
  let tap: Tap | undefined;
  let topic: string | undefined;
  let drawing = 0;

  function note(direction: 'sent' | 'received', frame: Frame, text: string): void {
    if (frame.topic !== topic) return;
    const [id] = parseEventRef(frame.ref) ?? [];
    const now = performance.now();
    const took =
      id && frame.event === REPLY && sentAt.has(id) ? ` after ${Math.round(now - sentAt.get(id)!)} ms` : '';
    if (id && direction === 'sent') sentAt.set(id, now);
    else sentAt.delete(id!);
    const time = new Date().toLocaleTimeString('en-GB', {
      hour: '2-digit',
      minute: '2-digit',
      second: '2-digit',
      fractionalSecondDigits: 3,
    });
    const name = id && frame.event === REPLY ? 'answer' : frame.event.replace(EVENT_PREFIX, '');
    const line = `${time} ${direction === 'sent' ? '↑' : '↓'} ${name} ${new Blob([text]).size} B${took}`;
    log.prepend(
      make('li', {}, make('details', {}, make('summary', {}, line), make('pre', {}, pretty(frame.payload)))),
    );
    log.children[MOST_LINES]?.remove();
  }

  function setSwitches(on: boolean): void {
    if (!tap) return;
    // Past its heartbeat, the socket would count as dead.
    tap.latencyMs = on ? Math.min(Math.max(latency.valueAsNumber || 0, 0), 8_000) : 0;
    tap.offline = on && offline.checked;
  }

  function useTap(next: Tap | undefined): void {
    if (next === tap) return;
    setSwitches(false);
    tap?.listeners.delete(note);
    tap = next;
    tap?.listeners.add(note);
    setSwitches(true);
  }

  function draw(): void {
    const { liveState } = element;
    const membership = liveState?.membership;
    topic = membership?.options.topic;
    useTap(membership?.shared && Tap.of(membership.shared.socket));
    title.textContent = `${topic ?? 'live-template'}: ${element.getAttribute('status')}, ${liveState?.pending ?? 0} pending`;
    drawing ||= requestAnimationFrame(
      () => ((drawing = 0), (state.textContent = pretty(element.liveState?.state))),
    );
  }

  panel.addEventListener('input', () => setSwitches(true));
  for (const type of ['livestate-change', 'livestate-status'])
    element.addEventListener(type, draw, { signal });
  element.addEventListener('livestate-reset', () => log.replaceChildren(), { signal });
  signal.addEventListener('abort', () => (useTap(undefined), panel.remove()));
  openDock().append(panel);
  void loadFeature('mistakes', () => import('../features/mistakes.ts'), {
    signal,
    onLoad: (feature) => feature.default(element, signal),
    onError: (cause) => console.warn('live-template: the file that names mistakes did not load.', cause),
  });
  draw();
}
