import { ContextConsumer } from '@lit/context';
import { html, LitElement } from 'lit';
import { add, expect, once, puppet, replace, textOf, until } from './support/index.js';

const CONSUMER = '<live-template consume-context="shop"><b :text="n" :sendclick="hit"></b></live-template>';
const provider = (server, topic, inside = '') =>
  `<live-template url="${server.url}" topic="${topic}" provide-context="shop">${inside}</live-template>`;

async function acceptAll(server, count) {
  for (let i = 0; i < count; i++) {
    const join = await server.accept();
    join.state({ n: join.topic });
  }
}

customElements.define(
  'lit-consumer',
  class extends LitElement {
    shop = new ContextConsumer(this, { context: 'shop', subscribe: this.hasAttribute('subscribe') });
    render() {
      return html`${this.shop.value?.status}`;
    }
  },
);

describe('context', () => {
  it('reaches siblings on both sides, descendants and shadow roots, over one join', async () => {
    const server = await puppet();
    const page = add(CONSUMER + provider(server, 'a', CONSUMER) + CONSUMER);
    const shadow = add('').attachShadow({ mode: 'open' });
    shadow.innerHTML = CONSUMER;
    const join = await server.accept({ n: 1 });
    await until(() => textOf(page) === '111');
    join.patch([replace('/n', 2)]);
    await once(shadow.firstChild, 'livestate-change');
    expect([textOf(page), textOf(shadow), server.inbox]).to.eql(['222', '2', []]);
    shadow.querySelector('b').click();
    expect(await server.event()).to.eql(['hit', {}]);
  });

  it('serves a consumer that comes long after the state, and a provider that comes late', async () => {
    const server = await puppet();
    const early = add(CONSUMER);
    await early.firstChild.updateComplete;
    add(provider(server, 'a'));
    await server.accept({ n: 1 });
    await until(() => textOf(early) === '1');
    const late = add(CONSUMER);
    await until(() => textOf(late) === '1');
    expect(late.firstChild.status).to.equal('live');
  });

  it('comes from the nearest provider', async () => {
    const server = await puppet();
    const page = add(
      `<div>${CONSUMER}${provider(server, 'a')}</div><div>${CONSUMER}${provider(server, 'b', CONSUMER + provider(server, 'c', CONSUMER))}</div>`,
    );
    await acceptAll(server, 3);
    await until(() => textOf(page).length === 4);
    expect(textOf(page)).to.equal('abbc');
  });

  it('follows a provider that changes its topic, goes, and is replaced', async () => {
    const server = await puppet();
    const consumer = add(CONSUMER);
    const first = add(provider(server, 'a')).firstChild;
    await acceptAll(server, 1);
    await until(() => textOf(consumer) === 'a');
    first.topic = 'b';
    await acceptAll(server, 1);
    await until(() => textOf(consumer) === 'b');
    first.remove();
    await server.when(() => server.sockets.size === 0);
    expect(window.shop).to.equal(undefined);
    add(provider(server, 'c'));
    await acceptAll(server, 1);
    await until(() => textOf(consumer) === 'c');
  });

  it('sets window[name], but never over a global that exists', async () => {
    const server = await puppet();
    const element = add(provider(server, 'a')).firstChild;
    expect(window.shop).to.equal(element.liveState);
    const { name } = window;
    element.provideContext = 'name';
    await element.updateComplete;
    expect([window.shop, window.name]).to.eql([undefined, name]);
  });

  it('is there for Lit elements, subscribed or not', async () => {
    const server = await puppet();
    const page = add(
      `<lit-consumer subscribe></lit-consumer>${provider(server, 'a', '<lit-consumer></lit-consumer>')}`,
    );
    const { liveState } = page.querySelector('live-template');
    for (const { shop } of page.querySelectorAll('lit-consumer')) expect(shop.value).to.equal(liveState);
  });
});
