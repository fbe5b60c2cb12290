import {
  add,
  bundleUrl,
  expect,
  live,
  logged,
  nextTask,
  once,
  puppet,
  replace,
  textOf,
  type,
  until,
} from './support/index.js';

const tag = (server, attributes, content = '<b :text="n"></b>') =>
  `<live-template url="${server.url}" ${attributes}>${content}</live-template>`;

describe('the element', () => {
  it('shows its fallback until the first state, and reflects its status', async () => {
    const server = await puppet();
    const element = add(
      tag(server, 'topic="t"', '<template><b :text="n"></b></template><p>Wait</p>'),
    ).firstChild;
    const join = await server.accept();
    expect([textOf(element), element.getAttribute('status')]).to.eql(['Wait', 'connecting']);
    join.state({ n: 1 });
    await once(element, 'livestate-connect');
    expect([textOf(element), element.getAttribute('status'), element.state]).to.eql(['1', 'live', { n: 1 }]);
    join.cut();
    await until(() => element.getAttribute('status') === 'offline');
    expect(textOf(element)).to.equal('1');
  });

  it('keeps what is typed and sent in bare children before the first state', async () => {
    const server = await puppet();
    const element = add(
      tag(
        server,
        'topic="t"',
        '<b :text="xs.length">…</b><input :value="q"><a :sendclick="early" :text="$live.status"></a>',
      ),
    ).firstChild;
    const input = element.querySelector('input');
    input.value = 'typed';
    await nextTask();
    expect(textOf(element)).to.equal('…connecting');
    element.querySelector('a').click();
    await server.accept({ xs: [], q: 'server' });
    expect(await server.event()).to.eql(['early', {}]);
    expect([textOf(element), input.value, input.isConnected, logged]).to.eql(['0live', 'typed', true, []]);
  });

  it('dispatches patches, changes and emitted events', async () => {
    const page = await live('<b :text="n"></b>', { n: 1 });
    const heard = [];
    for (const name of ['livestate-patch', 'livestate-change', 'toast']) {
      page.element.parentNode.addEventListener(name, ({ detail }) => heard.push([name, detail]));
    }
    page.join.push('toast', { text: 'hi' });
    await page.patch(replace('/n', 2));
    await nextTask();
    expect(heard).to.eql([
      ['toast', { text: 'hi' }],
      ['livestate-patch', { patch: [replace('/n', 2)], version: 1 }],
      ['livestate-change', { state: { n: 2 }, version: 1 }],
    ]);
  });

  it('joins anew for a new topic, with no trace of the old', async () => {
    const page = await live('<b :text="n"></b><input :value="q">', { n: 1 });
    type(page.$('input'), 'for the old topic');
    page.element.setAttribute('topic', 'other');
    await page.server.next('phx_leave');
    expect(page.text()).to.equal('');
    expect((await page.server.accept({ n: 2 })).topic).to.equal('other');
    await until(() => page.text() === '2');
    expect(page.$('input').value).to.equal('');
  });

  it('joins anew for new params, and keeps drafts', async () => {
    const page = await live(
      '<b :text="n"></b><input :value="q">',
      { n: 1 },
      { attributes: `params='{"token":"a"}'` },
    );
    expect(page.join.params).to.eql({ token: 'a' });
    type(page.$('input'), 'draft');
    page.element.params = async () => ({ token: 'b' });
    const join = await page.server.accept({ n: 2 });
    await until(() => page.text() === '2');
    expect([join.params, join.id, page.$('input').value]).to.eql([{ token: 'b' }, page.join.id, 'draft']);
  });

  it('joins anew for a new url, which may be http', async () => {
    const page = await live('<b :text="n"></b>', { n: 1 }, { bare: true });
    const other = await puppet();
    page.element.url = other.url.replace('ws:', 'http:');
    await other.accept({ n: 2 });
    await until(() => page.text() === '2');
    await page.server.when(() => page.server.sockets.size === 0);
  });

  it('keeps its connection when it is moved', async () => {
    const page = await live('<b :text="n"></b>', { n: 1 });
    const { liveState } = page.element;
    add('').append(page.element);
    await page.patch(replace('/n', 2));
    expect([page.text(), page.element.liveState === liveState, page.server.inbox]).to.eql(['2', true, []]);
  });

  for (const bare of [false, true]) {
    it(`lets go when removed, and works when added again (${bare ? 'bare' : 'wrapped'})`, async () => {
      const page = await live('<b :each="n in ns" :text="n"></b>', { ns: [1] }, { bare });
      page.element.remove();
      await page.server.next('phx_leave');
      await page.server.when(() => page.server.sockets.size === 0);
      add('').append(page.element);
      await page.server.accept({ ns: [2, 3] });
      await until(() => page.text() === '23');
    });
  }

  it('can be built by a script, in any order', async () => {
    const server = await puppet();
    const element = add('').appendChild(document.createElement('live-template'));
    Object.assign(element, { url: server.url, topic: 't' });
    await Promise.all([server.accept({ n: 1 }), once(element, 'livestate-change')]);
    element.innerHTML = '<b :text="n"></b>';
    await until(() => textOf(element) === '1');
    expect(logged).to.eql([]);
  });

  it('survives being loaded twice', async () => {
    await import(`${bundleUrl}?again`);
    expect((await live('<b :text="n"></b>', { n: 1 })).text()).to.equal('1');
  });
});

describe('a mistake gets an error that says what to change', () => {
  const mistakes = {
    'topic="t"': 'Set url',
    'url="ftp://x" topic="t"': 'Set url',
    'url="/live"': 'Set topic',
    'url="/live" topic="t" params="{id: 1}"': 'params must be a JSON object',
    'url="/live" topic="t" params="[1]"': 'params must be a JSON object',
  };
  for (const [attributes, advice] of Object.entries(mistakes)) {
    it(attributes, async () => {
      const element = add(
        `<live-template ${attributes}><p :text="$live.error"></p></live-template>`,
      ).firstChild;
      const { detail } = await once(element, 'livestate-error');
      expect([detail.code, element.getAttribute('status'), logged.length]).to.eql(['config', 'error', 1]);
      expect(textOf(element)).to.contain(advice);
    });
  }
});

describe('sockets', () => {
  it('are shared by the elements on one URL', async () => {
    const server = await puppet();
    const page = add(tag(server, 'topic="a"') + tag(server, 'topic="b"') + tag(server, 'topic="a"'));
    const joins = [await server.accept({ n: 1 }), await server.accept({ n: 2 })];
    await until(() => textOf(page) === '121');
    page.firstChild.remove();
    joins[0].patch([replace('/n', 3)]);
    await until(() => textOf(page) === '23');
    expect([server.sockets.size, server.inbox]).to.eql([1, []]);
  });

  it('never share state between different params', async () => {
    const server = await puppet();
    const page = add(tag(server, `topic="a" params='{"n":1}'`) + tag(server, `topic="a" params='{"n":2}'`));
    const joins = [await server.accept(), await server.accept()];
    for (const join of joins) join.state(join.params);
    await until(() => textOf(page) === '12');
    expect(joins[0].id).not.to.equal(joins[1].id);
  });
});
