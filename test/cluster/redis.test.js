import { redis } from 'live-template-kit/redis';
import { channel } from 'live-template-kit/server';
import { createClient } from 'redis';
import { describe, expect, it, onTestFinished } from 'vitest';
import { open, recorder, usePostgres } from '../support/database.js';
import { cli, folderWith } from '../support/process.js';
import { startProxy } from '../support/proxy.js';
import { hasRedis, startRedis } from '../support/redis-server.js';
import { join, start, when } from '../support/wire.js';

const postgres = usePostgres();

const chat = channel({
  state: () => ({ heard: [], sent: 0 }),
  presence: ({ params }) => ({ name: params.name }),
  events: { say: ({ text }, { broadcast, state }) => (state.sent++, broadcast('chat', 'said', { text })) },
  messages: { said: ({ text }, { state }) => state.heard.push(text) },
});

async function freshRedis() {
  const server = await startRedis();
  onTestFinished(() => server.stop());
  return server;
}

async function member(url, name, { channels = { chat }, ...options } = {}) {
  const { log, logger } = recorder();
  const server = await start(channels, { cluster: await redis(url, { leaseMs: 2000, logger, ...options }) });
  return { ...server, redisLog: log, live: await join(server.url, 'chat', { params: { name } }) };
}

async function clientOf(url) {
  const client = await createClient({ url }).connect();
  onTestFinished(() => client.destroy());
  return client;
}

const present = ({ live }) => expect.poll(() => live.state.presence.map(({ name }) => name));

describe.skipIf(!hasRedis)('with Redis (needs redis-server)', () => {
  it('a broadcast reaches each server once and in order, and no other application', async () => {
    const { url } = await freshRedis();
    const [a, b, apart, elsewhere] = [
      await member(url, 'a'),
      await member(url, 'b'),
      await member(url, 'c', { prefix: 'other' }),
      await member(`${url}/1`, 'd'),
    ];
    const texts = Array.from({ length: 100 }, (_, n) => `\r\n${n}`);
    await Promise.all(texts.map((text) => a.live.pushEvent('say', { text })));
    await when(b.live, ({ state }) => state.heard.length === 100);
    b.server.broadcast('chat', 'said', { text: 'last' });
    for (const { live } of [a, b]) await expect.poll(() => live.state.heard).toEqual([...texts, 'last']);
    expect([apart.live.state.heard, elsewhere.live.state.heard]).toEqual([[], []]);
  });

  it('disconnect reaches the other servers, also if Redis is away at that moment', async () => {
    const redisServer = await freshRedis();
    const left = [];
    const named = { identity: ({ params }) => params.name, leave: ({ params }) => left.push(params.name) };
    const options = { channels: { chat: named } };
    const [a] = [await member(redisServer.url, 'a', options), await member(redisServer.url, 'b', options)];
    await member(redisServer.url, 'c', options);
    a.server.disconnect('b');
    await expect.poll(() => left).toEqual(['b']);
    await redisServer.stop();
    await expect.poll(async () => (await a.health()).status).toBe('unavailable');
    a.server.disconnect('c');
    await redisServer.start();
    await expect.poll(() => left).toEqual(['b', 'c']);
  });

  it('presence spans the servers, and loses a killed server’s visitors', async () => {
    const { url } = await freshRedis();
    const a = await member(url, 'a');
    const cwd = folderWith({
      'channels.ts': `import { redis } from 'live-template-kit/redis';
        export const options = { cluster: await redis(process.env.REDIS, { leaseMs: 2000 }) };
        export default { chat: { presence: ({ params }) => ({ name: params.name }) } };`,
    });
    const doomed = cli(['serve', 'channels.ts'], { cwd, env: { REDIS: url } });
    const b = { live: await join(`${await doomed.ready}/live_state`, 'chat', { params: { name: 'b' } }) };
    const c = await member(url, 'c');
    for (const server of [a, b, c]) await present(server).toEqual(['a', 'b', 'c']);
    await c.server.close();
    await present(b).toEqual(['a', 'b']);
    doomed.child.kill('SIGKILL');
    await present(a).toEqual(['a']);
  });

  it('an outage fails broadcasting events clearly, shows in the health route, and ends by itself', async () => {
    const server = await freshRedis();
    const a = await member(server.url, 'a');
    await server.stop();
    const b = await member(server.url, 'b');
    await expect.poll(a.health).toMatchObject({ status: 'unavailable', unreachable: ['Redis'] });
    await expect(a.live.pushEvent('say', { text: 'lost' })).rejects.toMatchObject({ code: 'unavailable' });
    expect(() => b.server.broadcast('chat', 'said')).toThrow('Redis');
    expect(a.live.state).toMatchObject({ sent: 0, heard: [] });

    await server.start();
    for (const one of [a, b]) await present(one).toEqual(['a', 'b']);
    await a.live.pushEvent('say', { text: 'back' });
    await expect.poll(() => b.live.state.heard).toEqual(['back']);
    expect(a.redisLog).toEqual([
      expect.stringContaining('Cannot reach Redis'),
      expect.stringContaining('is back'),
    ]);
  });

  it('a newcomer is never shown the visitors of a server whose lease has run out', async () => {
    const { url } = await freshRedis();
    const client = await clientOf(url);
    const a = await member(url, 'a');
    await expect.poll(() => client.keys('*:topic:*')).toHaveLength(1);
    const [key] = await client.keys('*:topic:*');
    const [entries] = await client.hVals(key);
    await client.hSet(key, 'killed', entries.replace('"a"', '"ghost"'));
    // With so long a lease, only its first read can find that out.
    const b = await member(url, 'b', { leaseMs: 600_000 });
    await when(b.live, ({ state }) => state.presence.length > 1);
    expect(b.live.state.presence.map(({ name }) => name)).toEqual(['a', 'b']);
    await expect.poll(() => client.hExists(key, 'killed')).toBe(0);
    await present(a).toEqual(['a', 'b']);
  });

  it.each([
    ['maxmemory', 'OOM'],
    ['min-replicas-to-write', 'NOREPLICAS'],
  ])('broadcasts and presence go on while %s makes Redis refuse writes', async (setting, reply) => {
    const { url } = await freshRedis();
    const client = await clientOf(url);
    const a = await member(url, 'a', { leaseMs: 1000 });
    await client.configSet(setting, '1');
    const b = await member(url, 'b', { leaseMs: 1000 });
    await expect.poll(() => client.keys('*:server:*')).toEqual([]);
    await a.live.pushEvent('say', { text: 'full' });
    await expect.poll(() => b.live.state.heard).toEqual(['full']);
    for (const one of [a, b]) await present(one).toEqual(['a', 'b']);
    expect(a.redisLog).toEqual([expect.stringContaining(`Redis refuses commands (${reply}`)]);

    await client.configSet(setting, '0');
    await present(await member(url, 'c')).toEqual(['a', 'b', 'c']);
  });

  it('a connection that went silent is replaced', async () => {
    const server = await freshRedis();
    const proxy = await startProxy(server.port);
    onTestFinished(() => proxy.close());
    const [a, b] = [await member(`redis://127.0.0.1:${proxy.port}`, 'a'), await member(server.url, 'b')];
    await present(a).toEqual(['a', 'b']);
    proxy.swallow();
    b.live.disconnect();
    await present(a).toEqual(['a']);
    expect(a.redisLog[0]).toContain('went silent');
  });

  it('a broadcast changes a persisted room once, whichever servers have its handler', async () => {
    const [{ url }, database] = [await freshRedis(), await postgres.newDatabase()];
    const members = [];
    for (const name of 'abc') {
      // The sender hears it first, and runs older code.
      const added = name === 'a' ? {} : { add: (_, { shared }) => shared.count++ };
      const tally = channel({
        persist: (await open(database)).db,
        shared: () => ({ count: 0 }),
        state: () => ({ rung: 0 }),
        messages: { ...added, ring: (_, { state }) => state.rung++ },
      });
      members.push(await member(url, name, { channels: { chat: tally } }));
    }
    for (const message of [...Array(20).fill('add'), 'ring']) members[0].server.broadcast('chat', message);
    for (const { live } of members) await when(live, ({ state }) => state.rung);
    for (const { live } of members) await expect.poll(() => live.state).toEqual({ count: 20, rung: 1 });
  });

  it('serve --redis says at start which rooms would split', async () => {
    const cwd = folderWith({
      'channels.ts': `export default { 'todo:*': { shared: () => ({}) }, own: { state: () => ({}) } }`,
    });
    const server = cli(['serve', 'channels.ts', '--redis', (await freshRedis()).url], { cwd });
    await server.ready;
    server.child.kill('SIGTERM');
    const { code, output } = await server.exited;
    expect([code, output.match(/"\S+" has shared but no persist/g)]).toEqual([
      0,
      ['"todo:*" has shared but no persist'],
    ]);
    expect((await cli(['serve', 'channels.ts', '--redis', 'localhost'], { cwd }).exited).output).toContain(
      'such as redis://',
    );
  });
});
