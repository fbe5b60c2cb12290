import { join } from 'node:path';
import { expect, it } from 'vitest';
import { root } from '../../scripts/shell.js';
import { texts, useBrowser } from '../support/browser.js';
import { cli } from '../support/process.js';
import { press, signIn } from '../support/sign-in.js';
import { filesOf } from './blocks.js';
import { projectWith } from './project.js';

const open = useBrowser();
const main = join(root, 'node_modules/jiti/lib/jiti-cli.mjs');

it.each(['server.ts', 'express-server.js', 'fastify-server.ts', 'hono-server.ts'])(
  'the sign-in of %s works in two tabs',
  async (file) => {
    const server = cli([file], { main, cwd: projectWith(filesOf('docs/sign-in.md')) });
    const [origin] = await server.printed(/http:\/\/127\.0\.0\.1:\d+/);
    const post = (body, from = origin) =>
      fetch(`${origin}/sign-in`, {
        method: 'POST',
        body: new URLSearchParams(body),
        headers: { origin: from },
        redirect: 'manual',
      });
    const refused = [
      await post('name=admin&password=wrong'),
      await post('name=admin&password=admin-demo', 'https://example.com'),
      await post(`name=${'a'.repeat(5000)}`),
    ];
    expect(refused.map(({ status }) => status)).toEqual([401, 403, 413]);

    const first = await open(origin);
    await signIn(first, 'member');
    await press(first, 'Announce');
    await texts(first, 'h1, p').toEqual(['member', 'Only an admin may do that']);
    const second = await first.context().newPage();
    await second.goto(origin);
    await texts(second, 'h1').toEqual(['member']);
    await press(second, 'Sign out');
    await texts(first, 'h1, button').toEqual(['Sign in']);

    await signIn(second, 'admin');
    await press(second, 'Announce');
    await texts(second, 'h1, p').toEqual(['admin', 'Lunch is here']);
  },
);
