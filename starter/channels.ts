import { channel } from 'live-template-kit/server';

export default {
  'todo:*list': channel({
    // One for each topic, seen by everyone on it.
    shared: () => ({ todos: ['Open this page in a second tab'] }),
    events: {
      'add-todo'({ todo }, { shared, reject }) {
        if (typeof todo !== 'string' || !todo.trim())
          reject('Nothing to add', { todo: 'Type something first' });
        shared.todos.push(todo.trim());
      },
    },
  }),
};
