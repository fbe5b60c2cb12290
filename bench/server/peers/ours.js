// By path, since bench/ is a package of its own.
import { LiveState } from '../../../dist/lib/src/client/node.js';
import { channel, createServer } from '../../../dist/lib/server/index.js';

export async function serve(rows, limits) {
  const room = channel({
    shared: () => ({ rows }),
    state: () => ({ changes: 0 }),
    events: {
      change({ index, label }, { shared, state }) {
        shared.rows[index].label = label;
        state.changes++;
      },
    },
  });
  return createServer({ channels: { room }, limits }).listen(0);
}

export function connect(origin, onChange) {
  const live = new LiveState({ url: `${origin}/live_state`, topic: 'room' });
  live.addEventListener('livestate-change', onChange);
  live.connect();
  const client = {
    label: (index) => live.state.rows[index].label,
    change: (change) => live.pushEvent('change', change),
    live,
  };
  return new Promise((resolve) =>
    live.addEventListener('livestate-connect', () => resolve(client), { once: true }),
  );
}
