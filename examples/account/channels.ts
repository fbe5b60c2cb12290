// To run this example by itself: npx live-template serve examples/account/channels.ts
import { sql } from 'live-template-kit/postgres';
import { channel } from 'live-template-kit/server';
import { databaseFor, openOnce } from './database.ts';
import { accountRoutes } from './routes.ts';
import { findSession } from './sessions.ts';
import { addUser } from './users.ts';

const MAX_TEXT = 200;
const MAX_NOTES = 100;
const ADMIN_EVENTS = new Set(['announce']);

// The page prints these two. Remove them from an app of your own.
await Promise.all([
  addUser({ id: '1', name: 'admin', role: 'admin' }, 'admin-demo'),
  addUser({ id: '2', name: 'member', role: 'member' }, 'member-demo'),
]);

const isShortText = (text: unknown): text is string =>
  typeof text === 'string' && text.trim() !== '' && text.length <= MAX_TEXT && !text.includes('\0');

export default {
  account: channel({
    async authorize({ cookies, locals }) {
      const session = findSession(cookies.sid);
      if (session) await openOnce();
      Object.assign(locals, session);
      return session;
    },
    identity: ({ locals }) => locals.user.id,
    shared: () => ({ announcement: '' }),
    state: ({ locals: { user } }) => ({ name: user.name, role: user.role }),
    // No statement names the user. The table's policy keeps each one to their own rows.
    queries: ({ locals }) => ({
      notes: databaseFor(locals.user).live(sql`select id, text from notes order by id`),
    }),
    use: [
      ({ kind, name, context }, next) => {
        const isForbidden =
          kind === 'event' && ADMIN_EVENTS.has(name) && context.locals.user.role !== 'admin';
        return isForbidden ? context.reject('Only an admin may do that') : next();
      },
    ],
    join({ locals, after }) {
      // `authorize` runs only at a join, so an open tab needs a timer to end with its session.
      after(Math.max(locals.expiresAt - Date.now(), 0), 'expired');
    },
    events: {
      async 'add-note'({ note }, { locals, reject }) {
        if (!isShortText(note)) return reject(`Write 1 to ${MAX_TEXT} characters`);
        const added = await databaseFor(locals.user).query(sql`
          insert into notes (text) select ${note} where (select count(*) from notes) < ${MAX_NOTES} returning id`);
        if (!added.length) reject('Remove a note first');
      },
      async 'remove-note'({ id }, { locals, reject }) {
        if (!Number.isSafeInteger(Number(id))) return reject('There is no such note');
        await databaseFor(locals.user).query(sql`delete from notes where id = ${Number(id)}`);
      },
      announce({ text }, { shared, reject }) {
        if (!isShortText(text)) return reject(`Write 1 to ${MAX_TEXT} characters`);
        shared.announcement = text;
      },
    },
    messages: {
      expired: (_, { disconnect }) => disconnect(),
    },
  }),
};

export const options = {
  fetch: accountRoutes('/'),
  // The first join waits for PGlite's first start.
  limits: { handlerMs: 60_000 },
};
