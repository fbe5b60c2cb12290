import type { LiveState } from '../client/live-state.ts';
import { dom } from '../template/dom.ts';
import type { View } from '../template/view.ts';

/** A <live-template>, as the files beside the bundle see it. */
export interface LiveElement extends HTMLElement {
  liveState?: LiveState;
  view?: View;
  persist?: boolean;
}

/** Hands `[element, signal, tools]` to the script of `serve --watch`, which the bundle does not load itself. */
export const START_EVENT = 'live-template-start';

/** Every element under `root`, also in open shadow roots. */
export function allElements(root: ParentNode = document): Element[] {
  return [...root.querySelectorAll('*')].flatMap((element) => {
    const { shadowRoot } = dom(element);
    return shadowRoot ? [element, ...allElements(shadowRoot)] : element;
  });
}

export const isLiveElement = (element: Element): element is LiveElement =>
  element.localName === 'live-template';
