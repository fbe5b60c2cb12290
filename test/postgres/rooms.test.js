import { sql } from 'live-template-kit/postgres';
import { channel } from 'live-template-kit/server';
import { describe, expect, it, onTestFinished } from 'vitest';
import { DRIVERS, open, useDatabase, usePostgres } from '../support/database.js';
import { portOf, startProxy } from '../support/proxy.js';
import { deferred, join, rawClient, start, when } from '../support/wire.js';

const postgres = usePostgres();

const counter = (db, more = {}) => ({
  'room:*': channel({
    persist: db,
    shared: () => ({ count: 0 }),
    ...more,
    events: {
      add: (_, { shared, reply }) => reply(++shared.count),
      set: (values, { shared }) => Object.assign(shared, values),
      no: (_, { reject }) => reject('No'),
      ...more.events,
    },
  }),
});

async function visit(db, more, topic = 'room:a') {
  const server = await start(counter(db, more));
  return { ...server, live: await join(server.url, topic) };
}

const heard = (live, type) => {
  const details = [];
  live.addEventListener(type, ({ detail }) => details.push(detail));
  return details;
};

describe.each(DRIVERS)('a persisted room on %s', (kind) => {
  const database = useDatabase(kind, postgres);

  it("ends a transaction's role and settings with it, for the rest of its event and for the next", async () => {
    const { db } = await database(`do 'begin create role guest; exception when duplicate_object then end'`);
    const who = async () =>
      (
        await db.query(
          sql`select current_user = 'guest' as guest, coalesce(current_setting('app.user', true), '') as name, current_setting('timezone') as zone`,
        )
      )[0];
    const events = {
      async as(_, { shared, reply }) {
        const inside = await db.transaction(async ({ query }) => {
          await query(
            sql`select set_config('app.user', 'a', true); set local timezone = 'Asia/Tokyo'; set local role guest`,
          );
          return who();
        });
        shared.count++;
        reply([inside, await who()]);
      },
      who: async (_, { reply }) => reply(await who()),
    };
    const { live } = await visit(db, { events });
    const nobody = { guest: false, name: '', zone: 'UTC' };
    expect(await Promise.all([live.pushEvent('as'), live.pushEvent('who')])).toEqual([
      [{ guest: true, name: 'a', zone: 'Asia/Tokyo' }, nobody],
      nobody,
    ]);
  });

  it('opens whole on the next server, with any text, and gains the keys that are new in shared()', async () => {
    const { db } = await database();
    const topic = 'room:\0\ud800"';
    const events = { tidy: (_, { shared }) => (delete shared.banner, (shared.at = new Date(0))) };
    const first = await visit(db, { shared: () => ({ count: 0, banner: 'x' }), events }, topic);
    const odd = { z: '\0\ud800😀', a: [1e21, null, { 'a/b~': -1.5 }] };
    for (const [name, payload] of [['add'], ['set', odd], ['tidy']])
      await first.live.pushEvent(name, payload);
    await first.server.close();
    const { live } = await visit(db, { shared: () => ({ count: 7, banner: 'x', theme: 'dark' }) }, topic);
    expect(live.state).toEqual({ count: 1, theme: 'dark', at: '1970-01-01T00:00:00.000Z', ...odd });
  });

  it('writes what changed, and folds a long log', async () => {
    const { db } = await database();
    const rows = Array.from({ length: 3000 }, (_, id) => ({ id, label: `row ${id}` }));
    const more = {
      shared: () => ({ rows }),
      events: { label: ({ id, label }, { shared }) => (shared.rows[id].label = label) },
    };
    const { live, server } = await visit(db, more);
    const log = async () =>
      (await db.query(sql`select count(*), max(length(patch)) from live_template.room_patches`))[0];
    await live.pushEvent('label', { id: 5, label: 'new' });
    expect((await log()).max).toBeLessThan(200);
    for (let id = 0; id < 60; id++) await live.pushEvent('label', { id, label: 'x'.repeat(10_000) });
    expect((await log()).count).toBeLessThan(60);
    const last = live.state;
    await server.close();
    expect((await visit(db, more)).live.state).toEqual(last);
  });

  it('shares a commit among waiting events', async () => {
    const { db } = await database();
    const { live } = await visit(db);
    const replies = await Promise.all(Array.from({ length: 200 }, () => live.pushEvent('add')));
    expect(replies).toEqual(replies.map((_, index) => index + 1));
    expect((await db.query(sql`select count(*) from live_template.room_patches`))[0].count).toBeLessThan(50);
  });

  it('commits a handler’s own writes with its state, or neither', async () => {
    const { db } = await database('create table votes (n int primary key)');
    const { live } = await visit(db, {
      state: async () => ({ before: (await db.query(sql`select count(*) from votes`))[0].count }),
      queries: () => ({ votes: db.live(sql`select n from votes order by n`) }),
      events: {
        async vote({ n, fail }, { shared, reject }) {
          await db.query(sql`insert into votes values (${n})`).catch(() => (shared.repeated = n));
          shared.count++;
          if (fail) reject('No');
        },
      },
    });
    await Promise.allSettled(
      [{ n: 1 }, { n: 2, fail: true }, { n: 1 }, { n: 3 }].map((vote) => live.pushEvent('vote', vote)),
    );
    expect(live.state).toEqual({ before: 0, count: 3, repeated: 1, votes: [{ n: 1 }, { n: 3 }] });
  });

  it('shows, emits and answers nothing of a commit that fails', async () => {
    const { db, write } = await database();
    await write(`create function refuse() returns trigger language plpgsql as 'begin raise ''Full''; end';
      create constraint trigger refuse after insert on live_template.room_patches initially deferred
        for each row when (new.patch ~ '"value":99') execute function refuse()`);
    const { live, server } = await visit(db, {
      state: () => ({ mine: 0 }),
      events: {
        doomed(_, { shared, state, emit, room }) {
          shared.count = state.mine = 99;
          emit('said');
          room.emit('said');
        },
      },
    });
    const [states, said] = [heard(live, 'livestate-change'), heard(live, 'said')];
    await expect(live.pushEvent('doomed')).rejects.toMatchObject({ code: 'failed' });
    await expect(server.update('room:a', ({ shared }) => (shared.count = 99))).rejects.toThrow('Full');
    await live.pushEvent('add');
    expect([states.map(({ state }) => state), said]).toEqual([[{ count: 1, mine: 0 }], []]);
  });

  it('fails only the event that breaks a deferred constraint, and keeps nothing of one that ran too long', async () => {
    const { db } = await database('create table t (n int unique deferrable initially deferred)');
    const [givenUp, late] = [deferred(), deferred()];
    const events = {
      twice: () => db.query(sql`insert into t values (1), (1)`),
      slow: () => givenUp.promise.then(() => db.query(sql`insert into t values (2)`)).catch(late.resolve),
    };
    const live = await join(
      (await start(counter(db, { events }), { limits: { handlerMs: 1000 } })).url,
      'room:a',
    );
    const answers = await Promise.allSettled(
      ['add', 'twice', 'add', 'slow'].map((name) => live.pushEvent(name)),
    );
    expect(answers.map(({ value, reason }) => value ?? reason.code)).toEqual([1, 'failed', 2, 'timeout']);
    givenUp.resolve();
    expect([(await late.promise).message, await db.query(sql`table t`)]).toEqual([
      expect.stringContaining('rolled back'),
      [],
    ]);
  });

  it('starts anew when its row is deleted', async () => {
    const { db, write } = await database();
    const { live } = await visit(db);
    await live.pushEvent('add');
    await write('delete from live_template.rooms');
    await expect.poll(() => live.state).toEqual({ count: 0 });
  });

  it('can be updated from inside a transaction, except on PGlite, which says so', async () => {
    const { db } = await database();
    const { server } = await visit(db);
    const outcome = await db
      .transaction(() => server.update('room:a', ({ shared }) => shared.count++))
      .then(() => 'done', String);
    expect(outcome).toContain(kind === 'pg' ? 'done' : 'one connection');
  });

  it('gives a stock client a patch for each event', async () => {
    const client = await rawClient((await start(counter((await database()).db))).url);
    await client.join('room:a');
    for (const ref of '234') client.send('1', ref, 'room:a', 'lvs_evt:add', {});
    const patches = [
      await client.next('state:patch'),
      await client.next('state:patch'),
      await client.next('state:patch'),
    ];
    expect(patches.flatMap((frame) => frame[4].patch).at(-1)).toEqual({
      op: 'replace',
      path: '/count',
      value: 3,
    });
  });
});

describe('a persisted room on two servers', () => {
  async function twoServers(more) {
    const url = await postgres.newDatabase();
    const [a, b] = [await open(url), await open(url)];
    return [
      { ...a, ...(await visit(a.db, more)) },
      { ...b, ...(await visit(b.db, more)) },
    ];
  }

  it("runs a room's task on one of them, shows it on both, and cancels it from either", async () => {
    const ended = deferred();
    const count = async ({ update }) => {
      for (;;) await update(({ shared }) => shared.count++);
    };
    const events = {
      go: (_, { room }) => room.task('count', (task) => count(task).finally(ended.resolve)),
      stop: (_, { room, shared, reply }) => (room.cancel('count'), reply(shared.count)),
    };
    const [a, b] = await twoServers({ events });
    await a.live.pushEvent('go');
    await when(b.live, ({ state }) => state.count > 5);
    const atCancel = await b.live.pushEvent('stop');
    await ended.promise;
    expect([await a.live.pushEvent('add'), a.log, b.log]).toEqual([atCancel + 1, [], []]);
  });

  it('is one room, with its events in one order and its emits on both', async () => {
    const servers = await twoServers({ events: { shout: (_, { room }) => room.emit('shout', { n: 1 }) } });
    const shouts = servers.map(({ live }) => heard(live, 'shout'));
    const send = async ({ live }, replies = []) => {
      while (replies.length < 100) replies.push(await live.pushEvent('add'));
      return replies;
    };
    expect(new Set((await Promise.all(servers.map((server) => send(server)))).flat()).size).toBe(200);
    await servers[0].live.pushEvent('shout');
    await expect
      .poll(() => [servers.map(({ live }) => live.state.count), shouts])
      .toEqual([
        [200, 200],
        [[{ n: 1 }], [{ n: 1 }]],
      ]);
  });

  it('catches up by itself with a commit that it was not told of, also when the log is gone', async () => {
    const [{ live, write }] = await twoServers();
    await write(
      `update live_template.rooms set version = version + 5, snapshot_version = version + 5, snapshot = '{"shared":{"count":7},"timers":{},"keys":["count"]}'`,
    );
    await when(live, ({ state }) => state.count === 7);
    expect(await live.pushEvent('add')).toBe(8);
  });

  it('fires a timer once for all servers, and one for each visitor on every server', async () => {
    let ticks = 0;
    const servers = await twoServers({
      state: () => ({ rung: 0 }),
      events: { start: (_, { room }) => room.every(20, 'tick') },
      messages: {
        tick(_, { shared, room }) {
          ticks++;
          if (++shared.count === 10) (room.cancel('tick'), room.after(20, 'ring'));
        },
        ring: (_, { state }) => state.rung++,
      },
    });
    await servers[0].live.pushEvent('start');
    for (const { live } of servers) await when(live, ({ state }) => state.rung);
    for (const { live } of servers) await live.pushEvent('set');
    expect([ticks, ...servers.map(({ live }) => live.state)]).toEqual([
      10,
      { count: 10, rung: 1 },
      { count: 10, rung: 1 },
    ]);
  });

  it('leaves a timer that only newer code knows to the server that runs it', async () => {
    const url = await postgres.newDatabase();
    const [a, b] = [await open(url), await open(url)];
    const messages = { known: (_, { shared }) => (shared.known = true) };
    const more = {
      events: { start: (_, { room }) => (room.after(300, 'added'), room.after(301, 'known')) },
      messages: { ...messages, added: (_, { shared }) => shared.count++ },
    };
    const [older, newer] = [await visit(a.db, { messages }), await visit(b.db, more)];
    await newer.live.pushEvent('start');
    await newer.server.close();
    await when(older.live, ({ state }) => state.known);
    await visit(b.db, more);
    await when(older.live, ({ state }) => state.count === 1);
    expect(older.log).toEqual([]);
  });

  it.each(['events', 'timers'])(
    'never deadlocks with another room whose %s each write one row',
    async (kind) => {
      const { db, write } = await open(await postgres.newDatabase());
      await write('create table stock as select generate_series(0, 1) as id, 0 as sold');
      let runs = 0;
      const sell = ({ id }) => (runs++, db.query(sql`update stock set sold = sold + 1 where id = ${id}`));
      const names = Array.from({ length: 12 }, (_, n) => `sell ${n}`);
      const handlers = Object.fromEntries(names.map((name) => [name, sell]));
      const later = ({ first }, { room }) =>
        names.forEach((name, n) => room.after(0, name, { id: (first + n) % 2 }));
      const { url, log } = await start(counter(db, { events: { ...handlers, later }, messages: handlers }));
      const visitors = [await join(url, 'room:a'), await join(url, 'room:b')];
      for (const [first, live] of visitors.entries()) {
        if (kind === 'timers') live.pushEvent('later', { first });
        else names.forEach((name, n) => live.pushEvent(name, { id: (first + n) % 2 }));
      }
      await expect.poll(() => db.query(sql`select sold from stock`)).toEqual([{ sold: 12 }, { sold: 12 }]);
      expect([runs, log]).toEqual([24, []]);
    },
  );

  it('does not apply an event twice after a failover, and gives its first answer', async () => {
    const [a, b] = await twoServers();
    const proxy = await startProxy(portOf(a.url));
    onTestFinished(() => proxy.close());
    const live = await join(proxy.url, 'room:a');
    proxy.swallow('down');
    const answers = Promise.allSettled(['add', 'no', 'add'].map((name) => live.pushEvent(name)));
    await when(b.live, ({ state }) => state.count === 2);
    proxy.ports = [portOf(b.url)];
    proxy.cut();
    expect((await answers).map(({ value, reason }) => value ?? reason.message)).toEqual([1, 'No', 2]);

    // Back on the first server, whose own memory of this visitor is now old.
    proxy.swallow('down');
    const answer = live.pushEvent('add');
    await when(a.live, ({ state }) => state.count === 3);
    proxy.ports = [portOf(a.url)];
    proxy.cut();
    expect([await answer, await live.pushEvent('add')]).toEqual([3, 4]);
  });

  it('fails events clearly while Postgres is down, and serves again by itself', async () => {
    const [entered, stopped] = [deferred(), deferred()];
    const [{ live }, other] = await twoServers({
      events: { slow: (_, { shared }) => ((shared.count = 99), entered.resolve(), stopped.promise) },
    });
    const slow = live.pushEvent('slow');
    await entered.promise;
    await postgres.stop();
    stopped.resolve();
    const failures = await Promise.allSettled([slow, live.pushEvent('add')]);
    await postgres.start();
    expect(failures.map(({ reason }) => reason.code)).toEqual(['unavailable', 'unavailable']);
    expect(await live.pushEvent('add')).toBe(1);
    await when(other.live, ({ state }) => state.count === 1);
  });
});
