import {
  add,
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
} from '../support/index.js';

const todos = () => [
  { id: 1, text: 'a', done: false },
  { id: 2, text: 'b', done: false },
];

/** An element whose server answers events, and does so when the test says. */
async function answered(template, state, attributes = '') {
  const server = await puppet();
  const element = add(
    `<live-template url="${server.url}" topic="t" ${attributes}><template>${template}</template></live-template>`,
  ).firstElementChild;
  const { id, frame } = await server.next('phx_join');
  const push = (event, payload, ref = null) => server.send(id, [frame[0], ref, 't', event, payload]);
  push('phx_reply', { status: 'ok', response: { session: 's', frameBytes: 1e6 } }, frame[1]);
  push('state:change', { state, version: 0 });
  await once(element, 'livestate-change');
  let version = 0;
  return {
    element,
    $$: (selector) => element.querySelectorAll(selector),
    text: () => textOf(element),
    patch: (...patch) => (
      push('state:patch', { patch, version: ++version }),
      once(element, 'livestate-change')
    ),
    async answer(status) {
      const [ref] = (await server.next('lvs_evt:')).frame[1].split('.');
      push(
        'phx_reply',
        { status, response: status === 'ok' ? {} : { code: 'rejected', message: 'No' } },
        ref,
      );
      await once(element, 'livestate-status').then(nextTask);
    },
  };
}

const LIST = `<p :each="todo in todos" :sendclick="toggle" :optimistic="todo.done = !todo.done" :text="todo.text + (todo.done ? '+' : '-')"></p>`;

describe(':optimistic', () => {
  it('shows at once, stays on its row through patches, and then gives way to the server', async () => {
    const page = await answered(LIST, { todos: todos() });
    const row = page.$$('p')[1];
    row.click();
    expect([page.text(), page.element.state.todos]).to.eql(['a-b+', todos()]);
    await page.patch(
      { op: 'add', path: '/todos/0', value: { id: 3, text: 'c' } },
      replace('/todos/2/text', 'B'),
    );
    expect(page.text()).to.equal('c-a-B+');
    await page.patch(replace('/todos/2/done', true));
    expect(page.text()).to.equal('c-a-B+');
    await page.answer('ok');
    await page.patch(replace('/todos/2/done', false));
    expect([page.text(), page.$$('p')[2] === row, logged]).to.eql(['c-a-B-', true, []]);
  });

  it('is undone by a rejection, which leaves the other edits', async () => {
    const page = await answered(LIST, { todos: todos() });
    for (const row of page.$$('p')) row.click();
    await page.answer('error');
    expect(page.text()).to.equal('a-b+');
    await page.answer('ok');
    expect(page.text()).to.equal('a-b-');
  });

  it('does not pass to another record, or bring back a row that is gone', async () => {
    const page = await answered(
      `${LIST}<b :sendclick="x" :optimistic="open.text = 'mine'" :text="open.text"></b>`,
      { todos: todos(), open: { id: 1, text: 'x' } },
    );
    for (const element of page.$$('p:first-of-type, b')) element.click();
    await page.patch({ op: 'remove', path: '/todos/0' }, replace('/open', { id: 2, text: 'y' }));
    expect(page.text()).to.equal('b-y');
  });

  it('adds and removes rows, gets the payload, and never shows a row twice', async () => {
    const page = await answered(
      `<p :each="todo in todos" :text="todo.text" :sendclick="remove" :optimistic="todos = todos.filter(other => other.id !== todo.id)"></p>
       <form :sendsubmit="add" :optimistic="sent => todos.push({ text: sent.text })"><input name="text"></form>`,
      { todos: todos() },
    );
    type(page.$$('input')[0], 'c');
    page.$$('form')[0].requestSubmit();
    expect(page.text()).to.equal('abc');
    await page.patch({ op: 'add', path: '/todos/2', value: { id: 3, text: 'c' } });
    expect(page.text()).to.equal('abc');
    await page.answer('ok');
    page.$$('p')[0].click();
    expect(page.text()).to.equal('bc');
    await page.answer('error');
    expect([page.text(), logged]).to.eql(['abc', []]);
  });

  it('shows in every element on the connection, and adds up', async () => {
    const page = await answered(
      '<b :sendclick="add" :optimistic="count++"></b>',
      { count: 0 },
      'provide-context="counter"',
    );
    const consumer = add('<live-template consume-context="counter"><i :text="count"></i></live-template>');
    await until(() => textOf(consumer) === '0');
    page.$$('b')[0].click();
    page.$$('b')[0].click();
    expect(textOf(consumer)).to.equal('2');
    await page.answer('error');
    await page.answer('error');
    expect(textOf(consumer)).to.equal('0');
  });

  it('works with a plain LiveState server, and a broken expression still sends', async () => {
    const page = await live(`${LIST}<b :sendclick="other" :optimistic="no.such = 1"></b>`, {
      todos: todos(),
    });
    page.$('p').click();
    expect(page.text()).to.equal('a+b-');
    await page.patch();
    expect(page.text()).to.equal('a-b-');
    page.$('b').click();
    expect([await page.server.event(), await page.server.event()].map(([name]) => name)).to.eql([
      'toggle',
      'other',
    ]);
    expect(logged.join()).to.contain(':optimistic="no.such = 1"');
  });
});
