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

it('a webhook refuses a weak secret or a bad URL at once', () => {
  for (const secret of [undefined, 'secret', 'whsec_c2hvcnQ=', []])
    expect(() => webhook({ url: 'https://example.com', secret })).toThrow('openssl rand');
  for (const url of [undefined, 'example.com', 'file:///x'])
    expect(() => webhook({ url, secret: newSecret() })).toThrow('http(s) url');
});
