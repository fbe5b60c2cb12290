import { add, expect, fixture, live, once, puppet, replace, textOf } from './support/index.js';

const recordings = [...(await fixture('livestate-wire')), ...(await fixture('livestate-errors'))];

/** Plays a recorded server. The element must send what the recorded client sent. */
async function replay(name) {
  const { frames } = recordings.find((recording) => recording.name === name);
  const server = await puppet();
  const [, , topic, , params] = frames[0].client;
  const element = add(
    `<live-template url="${server.url}" topic="${topic}" params='${JSON.stringify(params)}'><p :text="JSON.stringify([todos, xs, errors])"></p></live-template>`,
  ).firstChild;
  const heard = [];
  for (const type of ['pong', 'toast', 'livestate-error'])
    element.addEventListener(type, ({ detail }) => heard.push(detail));

  const refs = new Map([[null, null]]);
  let socket;
  for (const { client, server: reply } of frames) {
    if (reply) {
      server.send(socket, [refs.get(reply[0]), refs.get(reply[1]), ...reply.slice(2)]);
      continue;
    }
    if (client[3].startsWith('lvs_evt:')) element.liveState.pushEvent(client[3].slice(8), client[4]);
    const { id, frame } = await server.next();
    expect(frame.slice(2)).to.eql(client.slice(2));
    refs.set(client[1], frame[1]);
    socket = id;
  }

  // Frames arrive in order, so when this one has, all have.
  if (element.liveState.status === 'live' || frames.some((frame) => frame.server?.[3] === 'state:change')) {
    server.send(socket, [null, null, topic, 'the-end', {}]);
    await once(element, 'the-end');
  } else await once(element, 'livestate-error');
  return { element, heard, server };
}

describe('against recordings of a LiveState server', () => {
  const endStates = {
    'join-and-event': { todos: ['Add an item', 'Milk'] },
    'join-with-params': { todos: ['Add an item'] },
    'version-wraps': { todos: ['Add an item', 't1', 't2', 't3', 't4', 't5', 't6', 't7'] },
    'list-patches': { rows: [] },
    'odd-keys': { 'a/b': 2, 'm~n': null, '': 1 },
    // The patch does not apply, so the element asks for the refresh that was recorded.
    'list-becomes-object': { errors: { name: 'blank' } },
  };
  for (const [name, state] of Object.entries(endStates)) {
    it(name, async () => {
      const { element, heard, server } = await replay(name);
      expect([element.state, element.liveState.pending, heard, server.inbox]).to.eql([state, 0, [], []]);
      expect(textOf(element)).to.equal(JSON.stringify([state.todos, state.xs, state.errors]));
    });
  }

  it('reply-events', async () => {
    expect((await replay('reply-events')).heard).to.eql([{ n: 1 }, { text: 'hi' }]);
  });

  it('handler-crashes: it joins again, and does not repeat the event', async () => {
    const { element, heard, server } = await replay('handler-crashes');
    expect([element.status, heard.map(({ code }) => code), server.inbox]).to.eql([
      'live',
      ['outcome-unknown'],
      [],
    ]);
  });

  it('push-error: the event fails, once', async () => {
    const { element, heard } = await replay('push-error');
    expect([element.status, element.liveState.pending, heard.map(String)]).to.eql([
      'live',
      0,
      ['Title is taken'],
    ]);
  });

  const refusals = {
    'join-refused': /unauthorized.*Check params/,
    'unknown-topic': /No channel matches "nope:1"/,
    'init-fails': /cannot load/,
    'init-raises': /crashed before its first state/,
    'init-error': /^not found$/,
    'refused-with-text': /refused \(no way\)/,
    'refused-with-nil': /refused \(unauthorized\)/,
  };
  for (const [name, message] of Object.entries(refusals)) {
    it(name, async () => {
      const { element, heard } = await replay(name);
      expect(element.getAttribute('status')).to.equal('error');
      expect(heard[0].message).to.match(message);
    });
  }
});

describe('when the patches go wrong', () => {
  it('a gap asks for one refresh, and nothing is applied meanwhile', async () => {
    const page = await live('<b :text="n"></b>', { n: 0 });
    for (const version of [2, 3, 4])
      page.join.push('state:patch', { patch: [replace('/n', version)], version });
    await page.server.next('lvs_refresh');
    expect(page.text()).to.equal('0');
    await page.set({ n: 4 });
    page.element.liveState.pushEvent('marker');
    expect((await page.server.next()).frame[3]).to.equal('lvs_evt:marker');
    expect(page.text()).to.equal('4');
  });

  it('half a patch is never shown, and no refresh means a new join', async () => {
    const page = await live('<b :text="n"></b>', { n: 0 });
    page.join.patch([replace('/n', 1), replace('/missing', 1)]);
    await page.server.next('lvs_refresh');
    expect([page.text(), page.element.state]).to.eql(['0', { n: 0 }]);
    await Promise.all([page.server.accept({ n: 5 }), once(page.element, 'livestate-change')]);
    expect(page.text()).to.equal('5');
  });
});
