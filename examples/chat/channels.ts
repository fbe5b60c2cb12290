import { randomUUID } from 'node:crypto';
import { channel } from 'live-template-kit/server';

const ROOMS = ['lobby', 'help', 'random'];
const HISTORY = 100;

interface Message {
  id: string;
  name: string;
  text: string;
  at: number;
}

export default {
  'chat:*room': channel({
    authorize: ({ match }) => ROOMS.includes(match.room),
    shared: () => ({ messages: [] as Message[] }),
    state: ({ params }) => ({ name: String(params.name || 'Guest').slice(0, 24) }),
    presence: ({ state }) => ({ name: state.name }),
    events: {
      say({ text }, { shared, state, reject }) {
        const said = String(text ?? '').trim();
        if (!said || said.length > 500) reject('Not sent', { text: 'Write 1 to 500 characters' });
        shared.messages.push({ id: randomUUID(), name: state.name, text: said, at: Date.now() });
        if (shared.messages.length > HISTORY) shared.messages.shift();
      },
    },
  }),
};
