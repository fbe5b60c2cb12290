import { add, expect, live, nextTask, once, puppet, replace, textOf, type, until } from './support/index.js';

const FORM = `<form :sendsubmit="add"><input name="title" :value="draft"></form>
  <a :sendclick="other"></a><p :text="$live.error"></p>`;

/** A page whose channel has ticked `ticks` times. */
async function open(ticks, template = FORM) {
  const page = await live(template, { q: '', ticks: 0 });
  const tick = () => page.patch(replace('/ticks', Math.random()));
  for (let i = 0; i < ticks; i++) await tick();
  const input = page.$('input');
  return {
    ...page,
    input,
    tick,
    async submit(text) {
      type(input, text);
      page.$('form').requestSubmit();
      await page.server.event();
    },
    async crash() {
      page.join.push('phx_error', {});
      await page.server.accept({ q: '', ticks: 0 });
      await once(page.element, 'livestate-connect').then(nextTask);
    },
    async pushError(payload) {
      page.join.push('error', payload);
      await page.patch();
    },
  };
}

describe('a plain LiveState server’s reason reaches the page', () => {
  const reasons = [
    [{ message: 'Expired' }, 'Expired'],
    [{ id: 7 }, '{"id":7}'],
    [{ reason: { id: 7 } }, '{"id":7}'],
    [['a', 'b'], '["a","b"]'],
    [403, '403'],
  ];
  for (const [response, text] of reasons) {
    it(JSON.stringify(response), async () => {
      const server = await puppet();
      const page = add(
        `<live-template url="${server.url}" topic="t"><p :text="$live.error"></p></live-template>`,
      );
      const { id, frame } = await server.next('phx_join');
      server.send(id, [frame[0], frame[1], 't', 'phx_reply', { status: 'error', response }]);
      await until(() => textOf(page));
      expect(textOf(page)).to.contain(`refused (${text})`);
    });
  }
});

describe('push_error', () => {
  it('shows, and the text stays until it is accepted', async () => {
    const page = await open(0, `${FORM}<b :text="$live.errors.title"></b>`);
    await page.submit('Milk');
    await page.pushError({ message: 'No:', errors: { title: 'is taken' } });
    expect([page.input.value, page.text()]).to.eql(['Milk', 'No:is taken']);
    await page.submit('!');
    await page.patch();
    expect([page.input.value, page.text()]).to.eql(['', '']);
  });

  it('fails only its own event, however often its handler calls it', async () => {
    const page = await open(0);
    const answers = ['a', 'b', 'c'].map((name) => page.element.liveState.pushEvent(name).catch(String));
    for (let i = 0; i < answers.length; i++) await page.server.event();
    await page.patch();
    page.join.push('error', { message: 'First' });
    await page.pushError({ message: 'Second' });
    expect(page.element.liveState.pending).to.equal(1);
    await page.patch();
    expect(await Promise.all(answers)).to.eql([undefined, 'First', undefined]);
  });
});

describe('a tick between an event and its failure', () => {
  const failures = {
    crash: [(page) => page.crash(), 'outcome is unknown'],
    push_error: [(page) => page.pushError({ message: 'Taken' }), 'Taken'],
  };
  for (const [name, [fail, message]] of Object.entries(failures)) {
    for (const ticksBefore of [0, 2]) {
      for (const [onTheWay, atTheServer] of [
        [1, 0],
        [3, 0],
        [0, 1],
        [2, 2],
      ]) {
        it(`${name}, after ${ticksBefore} ticks, ${onTheWay} on the way and ${atTheServer} at the server`, async () => {
          const page = await open(ticksBefore);
          const arrive = page.server.holdHeartbeats();
          await page.submit('Milk');
          for (let i = 0; i < onTheWay; i++) await page.tick();
          if (ticksBefore) expect(page.input.value).to.equal('Milk');
          arrive();
          for (let i = 0; i < atTheServer; i++) await page.tick();
          await fail(page);
          expect(page.input.value).to.equal('Milk');
          expect(page.text()).to.contain(message);
        });
      }
    }
  }

  it('loses neither the text nor what was typed next', async () => {
    const page = await open(0);
    await page.submit('Milk');
    await page.tick();
    type(page.input, 'Eggs');
    await page.crash();
    expect(page.input.value).to.equal('Milk Eggs');
  });

  it('loses no text when another event follows', async () => {
    const page = await open(0);
    page.server.holdHeartbeats();
    await page.submit('Milk');
    await page.tick();
    page.$('a').click();
    await page.crash();
    expect(page.input.value).to.equal('Milk');
  });

  it('loses no text that never reached the server', async () => {
    const page = await open(0, '<form :sendsubmit.reset="add"><input name="title"></form>');
    page.server.holdHeartbeats();
    await page.submit('Milk');
    await page.tick();
    page.join.cut();
    await once(page.element, 'livestate-error');
    expect(page.input.value).to.equal('Milk');
  });
});

describe('on a channel that ticks', () => {
  it('typing is not disturbed', async () => {
    const page = await open(1, '<input name="q" :value="q" :sendinput="search">');
    const arrive = page.server.holdHeartbeats();
    for (const letter of 'ab') {
      type(page.input, letter);
      await page.server.event();
      await page.tick();
    }
    arrive();
    await page.patch(replace('/q', 'A'));
    expect(page.input.value).to.equal('ab');
    await page.patch(replace('/q', 'AB'));
    expect(page.input.value).to.equal('AB');
  });

  it('accepted text does not come back when a later event crashes', async () => {
    const page = await open(1);
    await page.submit('Milk');
    await page.patch();
    page.$('a').click();
    await page.crash();
    expect(page.input.value).to.equal('');
  });

  it('accepted text does not come back when the link is lost', async () => {
    const page = await open(1);
    await page.submit('Milk');
    await page.patch();
    page.join.cut();
    await until(() => page.element.status === 'offline');
    expect([page.input.value, page.text()]).to.eql(['', '']);
  });
});
