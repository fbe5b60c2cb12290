// To run this example by itself: npx live-template serve examples/account/channels.ts
import { channel } from 'live-template-kit/server';
import { addNote, notesOf, removeNote } from './notes.ts';
import { accountRoutes } from './routes.ts';
import { findSession } from './sessions.ts';
import { addUser, type User } from './users.ts';

const MAX_TEXT = 200;
const MAX_NOTES = 100;
const ADMIN_EVENTS = new Set(['announce']);

// The page prints these two. Remove them from an app of your own.
await Promise.all([addUser('admin', 'admin-demo', 'admin'), addUser('member', 'member-demo', 'member')]);

const isShortText = (text: unknown): text is string =>
  typeof text === 'string' && text.trim() !== '' && text.length <= MAX_TEXT;

/** No channel has this topic, so only the server can listen to it. */
const notesTopic = (user: User): string => `account-notes:${user.id}`;

export default {
  account: channel({
    authorize({ cookies, locals }) {
      const session = findSession(cookies.sid);
      Object.assign(locals, session);
      return session;
    },
    identity: ({ locals }) => locals.user.id,
    shared: () => ({ announcement: '' }),
    state: ({ locals: { user } }) => ({ name: user.name, role: user.role, notes: notesOf(user.id) }),
    use: [
      ({ kind, name, context }, next) => {
        const isForbidden =
          kind === 'event' && ADMIN_EVENTS.has(name) && context.locals.user.role !== 'admin';
        return isForbidden ? context.reject('Only an admin may do that') : next();
      },
    ],
    join({ locals, subscribe, after }) {
      subscribe(notesTopic(locals.user));
      // `authorize` runs only at a join, so an open tab needs a timer to end with its session.
      after(Math.max(locals.expiresAt - Date.now(), 0), 'expired');
    },
    events: {
      'add-note'({ note }, { locals: { user }, broadcast, reject }) {
        if (!isShortText(note)) return reject(`Write 1 to ${MAX_TEXT} characters`);
        if (notesOf(user.id).length >= MAX_NOTES) return reject('Remove a note first');
        addNote(user.id, note);
        broadcast(notesTopic(user), 'notes-changed');
      },
      'remove-note'({ id }, { locals: { user }, broadcast }) {
        removeNote(user.id, id);
        broadcast(notesTopic(user), 'notes-changed');
      },
      announce({ text }, { shared, reject }) {
        if (!isShortText(text)) return reject(`Write 1 to ${MAX_TEXT} characters`);
        shared.announcement = text;
      },
    },
    messages: {
      'notes-changed': (_, { state, locals }) => (state.notes = notesOf(locals.user.id)),
      expired: (_, { disconnect }) => disconnect(),
    },
  }),
};

export const options = { fetch: accountRoutes('/') };
