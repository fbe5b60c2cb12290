import { channel } from 'live-template-kit/server';
import { expect, it, onTestFinished } from 'vitest';
import { open, usePostgres } from '../support/database.js';
import { psql } from '../support/postgres-server.js';
import { cli, folderWith } from '../support/process.js';
import { portOf, startProxy } from '../support/proxy.js';
import { hasRedis, startRedis } from '../support/redis-server.js';
import { join, start, when } from '../support/wire.js';

const [CLIENTS, EVENTS, ROOMS, IN_FLIGHT] = [60, 100, 4, 3];
const postgres = usePostgres();

const CHANNELS = `
  import { connect, sql } from 'live-template-kit/postgres';
  const db = await connect(process.env.DATABASE_URL);
  export default {
    'room:*': {
      persist: db,
      shared: () => ({ log: [] }),
      presence: ({ params }) => ({ id: params.client }),
      events: {
        async add({ id, n }, { shared, broadcast }) {
          shared.log.push(id);
          if (n % 10 === 0) await db.query(sql\`insert into audit values (\${id})\`);
          if (n % 10 === 5) broadcast('elsewhere', 'added');
        },
      },
    },
  };`;

it.skipIf(!hasRedis)(
  'three servers count every answered event once, through kill -9 and restarts of Redis and Postgres (needs redis-server)',
  { timeout: 180_000 },
  async () => {
    const [redis, url] = [await startRedis(), await postgres.newDatabase()];
    onTestFinished(() => redis.stop());
    await psql(url, 'create table audit (id text)');
    const cwd = folderWith({ 'channels.ts': CHANNELS });
    const servers = [0, 1, 2].map(() =>
      cli(['serve', 'channels.ts', '--redis', redis.url], { cwd, env: { DATABASE_URL: url } }),
    );
    const proxy = await startProxy(...(await Promise.all(servers.map(({ ready }) => ready))).map(portOf));
    onTestFinished(() => proxy.close());
    const clients = [];
    // The query gives each client a socket of its own.
    for (let client = 0; client < CLIENTS; client++)
      clients.push(await join(`${proxy.url}?${client}`, `room:${client % ROOMS}`, { params: { client } }));

    const restart = (service) => service.stop().then(service.start);
    const troubles = {
      1200: () => servers[0].child.kill('SIGKILL'),
      2700: () => restart(redis),
      4200: () => restart(postgres),
    };
    const [outcomes, underWay] = [new Map(), []];
    let accepted = 0;
    async function send(live, id, n) {
      // As a visitor would, it tries again after a clear failure. Each try has its own id.
      for (let attempt = 0; attempt < 300; attempt++) {
        const outcome = await live.pushEvent('add', { id: `${id}.${attempt}`, n }).then(
          () => 'ok',
          ({ code }) => code,
        );
        outcomes.set(`${id}.${attempt}`, outcome);
        if (outcome === 'ok') return underWay.push(troubles[++accepted]?.());
        await new Promise((resolve) => setTimeout(resolve, 200));
      }
    }
    const sendAll = (live, client, unsent = [...Array(EVENTS).keys()]) =>
      Array.from({ length: IN_FLIGHT }, async () => {
        for (let n; (n = unsent.shift()) !== undefined;) await send(live, `${client}.${n}`, n);
      });
    await Promise.all(clients.flatMap((live, client) => sendAll(live, client)));
    await Promise.all(underWay);
    expect(accepted).toBe(CLIENTS * EVENTS);

    // A server that has seen none of this reads the rooms from the database.
    const reader = await start({
      'room:*': channel({ persist: (await open(url)).db, shared: () => ({ log: [] }) }),
    });
    const stored = [];
    for (let room = 0; room < ROOMS; room++) stored.push((await join(reader.url, `room:${room}`)).state.log);
    const counted = new Set(stored.flat());
    expect(counted.size).toBe(stored.flat().length);
    const isRight = ([id, outcome]) =>
      ({ ok: counted.has(id), unavailable: !counted.has(id), 'outcome-unknown': true })[outcome];
    expect([...outcomes].filter((entry) => !isRight(entry))).toEqual([]);
    const audited = (await psql(url, 'table audit')).map(({ id }) => id);
    expect(audited.sort()).toEqual([...counted].filter((id) => id.split('.')[1] % 10 === 0).sort());
    for (const [client, live] of clients.entries()) {
      await when(
        live,
        ({ state }) =>
          state.log.length >= stored[client % ROOMS].length && state.presence.length === CLIENTS / ROOMS,
      );
      expect(live.state.log).toEqual(stored[client % ROOMS]);
    }
    const tally = (code) => [...outcomes.values()].filter((outcome) => outcome === code).length;
    console.log(
      `${accepted} accepted, ${tally('unavailable')} unavailable, ${tally('outcome-unknown')} of unknown outcome`,
    );
  },
);
