import { describe, expect, it } from 'vitest';
import { serve } from '../support/channels.js';

/** Joins with `first` as what `authorize` finds, then comes back with `second`. Tells whether that resumed. */
async function comeBack(authorize, first, second, definition = {}) {
  let found = first;
  const server = serve({
    app: {
      authorize: ({ locals }) => authorize(found, locals),
      state: () => ({ n: 0 }),
      events: {
        add: (_, { state }) => state.n++,
        locals: (_, { locals, reply }) => reply(locals),
      },
      ...definition,
    },
  });
  const visitor = await server.join('app');
  await visitor.send('add');
  visitor.cut();
  found = second;
  await visitor.restore();
  return { resumed: visitor.state.n === 1, visitor, log: server.log };
}

const now = Math.round(Date.now() / 1000);
const inLocals = (found, locals) => Object.assign(locals, found);

describe('a channel without identity', () => {
  class Secretive {
    #id;
    constructor(id) {
      this.#id = id;
    }
    id() {
      return this.#id;
    }
  }
  class User {
    constructor(id) {
      this.id = id;
    }
  }
  const circular = (id) => {
    const user = {};
    return Object.assign(user, { self: user, id });
  };

  it.each([
    ['another user', { user: 'a' }, { user: 'b' }],
    ['a user whose id looks like a later time', { user: 1_900_000_000 }, { user: 1_900_000_001 }],
    ['a right that was withdrawn', { user: 'a', admin: true }, { user: 'a' }],
    ['another role in a Set', { roles: new Set(['a']) }, { roles: new Set(['b']) }],
    ['another instance', { user: new User(1) }, { user: new User(2) }],
    ['private fields', { user: new Secretive(1) }, { user: new Secretive(2) }],
    ['a cycle', { user: circular(1) }, { user: circular(2) }],
    ['an earlier expiry', { exp: now + 2 }, { exp: now + 1 }],
    ['an id under a name that sounds like a time', { endUserId: now }, { endUserId: now + 1 }],
    ['a small number under such a name', { validSeat: 1 }, { validSeat: 2 }],
  ])('starts anew for %s, and names identity', async (_, first, second) => {
    const { resumed, log } = await comeBack(inLocals, first, second);
    expect(resumed).toBe(false);
    expect(log).toEqual([expect.stringContaining('identity')]);
  });

  it('starts anew when authorize returns another user', async () => {
    expect((await comeBack((found) => found, { id: 1 }, { id: 2 })).resumed).toBe(false);
  });

  it.each([
    ['an equal user', { user: new User(1), roles: ['a'] }, { user: new User(1), roles: ['a'] }],
    [
      'a later exp',
      { claims: { sub: 'a', iat: now, exp: now + 5 } },
      { claims: { sub: 'a', iat: now + 1, exp: now + 6 } },
    ],
    ['a later Date', { ends: new Date(1) }, { ends: new Date(2) }],
    ['a later text', { validUntil: '2030-01-01T00:00:00Z' }, { validUntil: '2030-01-02T00:00:00Z' }],
  ])('resumes for %s', async (_, first, second) => {
    expect(await comeBack(inLocals, first, second)).toMatchObject({ resumed: true, log: [] });
  });

  it('resumes when authorize returns the later expiry that it keeps, and takes it', async () => {
    const { resumed, visitor } = await comeBack((found, locals) => (locals.expiresAt = found), now, now + 1);
    expect([resumed, await visitor.send('locals')]).toEqual([true, { expiresAt: now + 1 }]);
  });

  it('resumes although a hook has added to what authorize set', async () => {
    const locals = ({ locals }) => void (locals.user.theme = 'dark');
    expect((await comeBack(inLocals, { user: { id: 1 } }, { user: { id: 1 } }, { locals })).resumed).toBe(
      true,
    );
  });

  it("gives a new user none of the former one's messages", async () => {
    const headers = { cookie: 'user=a' };
    const server = serve({
      inbox: {
        authorize: ({ cookies, locals }) => (locals.user = cookies.user),
        state: ({ locals }) => ({ user: locals.user, mail: [] }),
        join: ({ locals, subscribe }) => subscribe(`user:${locals.user}`),
        messages: { mail: ({ text }, { state }) => state.mail.push(text) },
      },
    });
    const visitor = await server.join('inbox', { headers });
    visitor.cut();
    headers.cookie = 'user=b';
    await visitor.restore();
    for (const user of 'ab') server.broadcast(`user:${user}`, 'mail', { text: `for ${user}` });
    await server.settle();
    expect(visitor.state).toEqual({ user: 'b', mail: ['for b'] });
  });
});

describe('a channel with identity', () => {
  const definition = { identity: ({ locals }) => locals.id, locals: () => ({ cart: 1 }) };

  it('resumes the same identity, with only what authorize sets today', async () => {
    const { resumed, visitor } = await comeBack(inLocals, { id: 7, admin: true }, { id: '7' }, definition);
    expect([resumed, await visitor.send('locals')]).toEqual([true, { id: '7', cart: 1 }]);
  });

  it.each([
    [{ id: 1 }, { id: 2 }],
    [{ id: 1 }, {}],
    [{}, { id: 1 }],
  ])('starts anew, with no warning, from %j to %j', async (first, second) => {
    expect(await comeBack(inLocals, first, second, definition)).toMatchObject({ resumed: false, log: [] });
  });

  it('fails the join if the identity is an object, and says what it must be', async () => {
    const server = serve({ app: { identity: () => ({ id: 1 }) } });
    await expect(server.join('app')).rejects.toMatchObject({ code: 'failed' });
    expect(server.log.join()).toContain('text or a number');
  });
});

it("no visitor sees what a handler wrote on another's copy of a message", async () => {
  const server = serve({
    app: {
      state: () => ({}),
      messages: {
        news(payload, { state, params }) {
          if (params.secret) payload.item.secret = params.secret;
          state.item = payload.item;
        },
      },
    },
  });
  const visitors = [await server.join('app', { params: { secret: 's' } }), await server.join('app')];
  server.broadcast('app', 'news', { item: { id: 1 } });
  await server.settle();
  expect(visitors.map(({ state }) => state.item)).toEqual([{ id: 1, secret: 's' }, { id: 1 }]);
});
