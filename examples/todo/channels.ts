import { channel } from 'live-template-kit/server';

export default {
  'todo:all': channel({
    shared: () => ({
      lastId: 2,
      todos: [
        { id: 1, text: 'Start the server', done: true },
        { id: 2, text: 'Open this page in a second tab', done: false },
      ],
    }),
    events: {
      'add-todo'({ todo }, { shared, reject }) {
        const text = String(todo ?? '').trim();
        if (!text) reject('Nothing to add', { todo: 'Type something first' });
        shared.todos.push({ id: ++shared.lastId, text, done: false });
      },
      toggle({ id }, { shared }) {
        const todo = shared.todos.find((todo) => todo.id === Number(id));
        if (todo) todo.done = !todo.done;
      },
      remove({ id }, { shared }) {
        shared.todos = shared.todos.filter((todo) => todo.id !== Number(id));
      },
    },
  }),
};
