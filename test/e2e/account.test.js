import AxeBuilder from '@axe-core/playwright';
import { beforeAll, expect, it } from 'vitest';
import { status, texts, useBrowser } from '../support/browser.js';
import { usePostgres } from '../support/database.js';
import { psql } from '../support/postgres-server.js';
import { cli, folderWith } from '../support/process.js';
import { press, signIn } from '../support/sign-in.js';

const open = useBrowser();
const postgres = usePostgres();
const serve = (database, cleanUp) =>
  cli(['serve', 'examples/account/channels.ts'], { env: { DATABASE_URL: database }, cleanUp });
let origin, stopServer;
beforeAll(async () => {
  origin = await serve(await postgres.newDatabase(), (stop) => (stopServer = stop)).ready;
  return stopServer;
});

async function visitAs(name, url = origin) {
  const page = await open(url);
  await signIn(page, name);
  await status(page, 'live');
  return page;
}

async function addNote(page, text) {
  await page.getByLabel('New note').fill(text);
  await press(page, 'Add');
  await texts(page, 'li span').toContain(text);
}

const send = (page, ...event) =>
  page.$eval('live-template', ({ liveState }, event) => liveState.pushEvent(...event).catch(String), event);

const post = (path, body, headers) =>
  fetch(origin + path, { method: 'POST', body, headers: { origin, ...headers }, redirect: 'manual' });

it('a sign-out clears both tabs, and the next user finds nothing of the last', async () => {
  const first = await visitAs('member');
  const second = await first.context().newPage();
  await second.goto(origin);
  await addNote(first, 'Buy a present');
  await texts(second, 'li span').toContain('Buy a present');
  await second.getByLabel('New note').fill('Half a thought');
  const [cookie] = await first.context().cookies();

  await press(first, 'Sign out');
  await second.getByLabel('Password').waitFor();
  expect(await second.content()).not.toContain('Buy a present');
  await signIn(first, 'admin');
  await status(first, 'live');
  await second.evaluate(() => dispatchEvent(new Event('focus')));
  await texts(second, 'form b').toEqual(['admin']);
  await texts(second, 'li span').not.toContain('Buy a present');
  expect(await second.getByLabel('New note').inputValue()).toBe('');

  await first.context().addCookies([cookie]);
  await first.reload();
  await status(first, 'error');
});

it('only an admin announces, and not even an admin reaches another’s notes', async () => {
  const [member, admin] = [await visitAs('member'), await visitAs('admin')];
  await addNote(member, 'Mine');
  await send(admin, 'remove-note', { id: await member.getByLabel('Remove Mine').getAttribute('data-id') });
  expect(await send(member, 'announce', { text: 'Hello' })).toBe('Only an admin may do that');
  await admin.getByLabel('New announcement').fill('Lunch is here');
  await press(admin, 'Announce');
  await texts(member, '[role=status]').toEqual(['Lunch is here']);
  await texts(member, 'li span').toContain('Mine');
  await texts(admin, 'li span').toEqual([]);
  expect((await new AxeBuilder({ page: admin }).analyze()).violations).toEqual([]);
  await press(member, 'Remove Mine');
  await texts(member, 'li span').not.toContain('Mine');
});

it('one user never gets another’s notes, which outlast a server whose role is no superuser', async () => {
  const url = new URL(await postgres.newDatabase());
  await psql(
    url.href,
    `create role app login; alter database ${url.pathname.slice(1)} owner to app;
    do 'begin create role account_user; exception when duplicate_object then end'; grant account_user to app`,
  );
  url.username = 'app';
  const first = serve(url.href);
  const address = await first.ready;
  const [member, admin] = [await visitAs('member', address), await visitAs('admin', address)];
  await admin.$eval('live-template', ({ liveState }) => {
    globalThis.seen = [];
    liveState.addEventListener('livestate-change', ({ detail }) => globalThis.seen.push(detail.state));
  });
  await addNote(member, 'Secret');
  await psql(url.href, `insert into notes (owner, text) values ('2', 'Secret too'), ('', 'Nobody’s')`);
  await addNote(admin, 'Agenda');
  await texts(member, 'li span').toEqual(['Secret', 'Secret too']);
  const seen = await admin.evaluate(() => globalThis.seen.flatMap(({ notes }) => notes));
  expect(new Set(seen.map(({ text }) => text))).toEqual(new Set(['Agenda']));
  await expect(
    psql(url.href, `set role account_user; set app.user_id = ''; insert into notes (text) values ('x')`),
  ).rejects.toThrow('row-level security');

  first.child.kill('SIGTERM');
  await first.exited;
  await texts(await visitAs('admin', await serve(url.href).ready), 'li span').toEqual(['Agenda']);
});

it('guards its cookie and its forms', async () => {
  const form = 'name=member&password=member-demo&next=//example.com';
  const { headers } = await post('/sign-in?next=//example.com', form);
  expect(headers.get('location')).toBe('/');
  expect(headers.get('set-cookie')).toMatch(
    /^sid=[\w-]{43}; Path=\/; Max-Age=28800; HttpOnly; SameSite=Lax$/,
  );
  const overTls = await post('/sign-in', form, { origin: origin.replace('http', 'https') });
  expect(overTls.headers.get('set-cookie')).toMatch(/; Secure$/);
  for (const path of ['/sign-in', '/sign-out'])
    for (const from of ['https://example.com', 'null', ''])
      expect((await post(path, form, { origin: from })).status).toBe(403);
  expect((await post('/sign-in', 'a'.repeat(5000))).status).toBe(413);
  expect((await post('/sign-in', 'name=nobody')).headers.has('set-cookie')).toBe(false);
  expect((await fetch(`${origin}/users.ts`)).status).toBe(404);
});

it('works from the front page, and says when the password is wrong', async () => {
  const env = { DATABASE_URL: folderWith() };
  const page = await open(await cli(['serve', 'examples/channels.ts', '--static', '.'], { env }).ready);
  await page.getByRole('link', { name: 'Account' }).click();
  await signIn(page, 'member', 'wrong');
  await page.getByText('Wrong name or password').waitFor();
  await signIn(page, 'member');
  await status(page, 'live');
  await addNote(page, 'On PGlite');
  expect(new URL(page.url()).pathname).toBe('/examples/account/');
});
