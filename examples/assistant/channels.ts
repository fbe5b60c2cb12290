// To run this example by itself: npx live-template serve examples/assistant/channels.ts --static examples/assistant
import { channel } from 'live-template-kit/server';
import { messagesBefore, type Message } from './history.ts';
import { serveLibrary } from './libraries.ts';
import { model } from './model.ts';

const MAX_QUESTION = 2_000;
const MAX_MESSAGES = 500;

const lastOf = (messages: Message[]): Message => messages[messages.length - 1];

export default {
  assistant: channel({
    state: () => ({ ...messagesBefore(), isAnswering: false }),
    events: {
      ask({ question }, { state, task, reject }) {
        const text = typeof question === 'string' ? question.trim() : '';
        if (!text || text.length > MAX_QUESTION) reject(`Write 1 to ${MAX_QUESTION} characters`);
        if (state.isAnswering) reject('Wait for this answer, or stop it');
        if (state.messages.length >= MAX_MESSAGES) reject('This chat is full. Reload to start another');

        const { id } = lastOf(state.messages);
        state.messages.push({ id: id + 1, role: 'user', text }, { id: id + 2, role: 'assistant', text: '' });
        state.isAnswering = true;

        task('answer', async ({ signal, update }) => {
          try {
            for await (const piece of model(text, signal)) {
              // The state holds Markdown, which only grows, so only its new end is sent. HTML would change in the middle.
              await update(({ state }) => (lastOf(state.messages).text += piece));
            }
          } finally {
            // This also frees the form when the model fails. After `cancel` it does not count.
            await update(({ state }) => (state.isAnswering = false));
          }
        });
      },
      stop(_, { state, cancel }) {
        if (!state.isAnswering) return;
        cancel('answer');
        state.isAnswering = false;
        lastOf(state.messages).isStopped = true;
      },
      'show-older'(_, { state }) {
        const { messages, hasOlder } = messagesBefore(state.messages[0].id);
        state.messages.unshift(...messages);
        state.hasOlder = hasOlder;
      },
    },
  }),
};

export const options = { fetch: serveLibrary };
