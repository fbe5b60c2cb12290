import { randomBytes } from 'node:crypto';
import { text } from 'node:stream/consumers';
import { webhook } from 'live-template-kit/postgres';
import { Webhook } from 'standardwebhooks';
import { expect, it } from 'vitest';
import { useDatabase, usePostgres } from '../support/database.js';
import { serveHttp } from '../support/wire.js';

const database = useDatabase('pg', usePostgres());
const newSecret = () => `whsec_${randomBytes(32).toString('base64')}`;

it('a webhook is signed, follows no redirect, has a time limit, and is tried again under one id', async () => {
  const { db, write, log } = await database('create table t (word text primary key)');
  const secrets = [newSecret(), newSecret()];
  const requests = [];
  const answers = [
    (response) => response.writeHead(307, { location: '/elsewhere' }).end(),
    () => {},
    (response) => response.writeHead(500).end(),
  ];
  const origin = await serveHttp(async (request, response) => {
    requests.push({ url: request.url, headers: request.headers, body: await text(request) });
    (answers.shift() ?? (() => response.writeHead(204).end()))(response);
  });
  await db.onChange(
    'hook',
    { table: 't' },
    webhook({ url: `${origin}/private-path`, secret: secrets, timeoutMs: 500 }),
    { retryMs: 5 },
  );
  await write(`insert into t values ('é "😀"')`);
  await write('delete from t');
  await expect.poll(() => requests.length).toBe(5);

  const payloads = requests.map(({ body, headers }, index) =>
    new Webhook(secrets[index % 2]).verify(body, headers),
  );
  expect(payloads[0]).toMatchObject({
    type: 'database.changed',
    data: { changes: [{ type: 'insert', record: { word: 'é "😀"' } }] },
  });
  expect(payloads[4].data.changes[0].type).toBe('delete');
  expect(() => new Webhook(newSecret()).verify(requests[0].body, requests[0].headers)).toThrow('signature');
  const ids = requests.map(({ headers }) => headers['webhook-id']);
  expect([ids.map((id) => ids.indexOf(id)), new Set(requests.map(({ url }) => url))]).toEqual([
    [0, 0, 0, 0, 4],
    new Set(['/private-path']),
  ]);
  expect(log).toEqual([expect.stringMatching(/^(?!.*private-path).*redirect/)]);
});

it('a webhook sends a large list in signed parts, and goes on from the one that failed', async () => {
  const { db, write, log } = await database('create table t (id int primary key, word text)');
  const secret = newSecret();
  const maxBytes = 1_000;
  const requests = [];
  let refusals = 1;
  const url = await serveHttp(async (request, response) => {
    const body = await text(request);
    const bytes = Buffer.byteLength(body);
    const rows = new Webhook(secret)
      .verify(body, request.headers)
      .data.changes.map(({ record }) => record.id);
    requests.push({ id: request.headers['webhook-id'], bytes, rows });
    response.writeHead(bytes > maxBytes && refusals-- > 0 ? 413 : 204).end();
  });
  await db.onChange('parts', { table: 't' }, webhook({ url, secret, maxBytes }), { retryMs: 5 });
  await write(
    `insert into t select n, repeat('😀', case n when 5 then 300 else 50 end) from generate_series(1, 8) n`,
  );
  await expect.poll(() => requests.map(({ rows }) => rows)).toEqual([[1, 2], [3, 4], [5], [5], [6, 7], [8]]);
  const ids = requests.map(({ id }) => id);
  expect(ids.map((id) => ids.indexOf(id))).toEqual([0, 1, 2, 2, 4, 5]);
  expect(requests.filter(({ bytes }) => bytes > maxBytes).map(({ rows }) => rows)).toEqual([[5], [5]]);
  expect(log).toEqual([expect.stringMatching(/413 for one change of \d+ bytes.*maxBytes/)]);
});

it('a webhook refuses a weak secret, a bad URL or a bad size at once', () => {
  for (const maxBytes of [0, NaN, '1000', null])
    expect(() => webhook({ url: 'https://example.com', secret: newSecret(), maxBytes })).toThrow(
      'maxBytes is',
    );
  for (const secret of [undefined, 'secret', 'whsec_c2hvcnQ=', []])
    expect(() => webhook({ url: 'https://example.com', secret })).toThrow('openssl rand');
  for (const url of [undefined, 'example.com', 'file:///x'])
    expect(() => webhook({ url, secret: newSecret() })).toThrow('http(s) url');
});
