import type { LiveStateEventMap } from './client/live-state.ts';
import { LiveTemplateElement } from './element/live-template-element.ts';

if (!customElements.get('live-template')) customElements.define('live-template', LiveTemplateElement);

declare global {
  interface HTMLElementTagNameMap {
    'live-template': LiveTemplateElement;
  }
  // eslint-disable-next-line @typescript-eslint/no-empty-object-type
  interface HTMLElementEventMap extends LiveStateEventMap {}
}

export * from './client/index.ts';
export { LiveTemplateElement };
