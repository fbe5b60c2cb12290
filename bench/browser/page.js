import { applyToRows, contenders } from './contenders.js';

const host = document.body.appendChild(document.createElement('div'));
const painted = () => new Promise((resolve) => requestAnimationFrame(() => setTimeout(resolve)));
let socket;
let receivedAt;
let onReady;
let rows;
let version = 0;
let serial = 0;

// This listener comes before the contender's, and `deliver`'s comes after it and its microtasks.
window.WebSocket = class extends WebSocket {
  constructor(url) {
    super(url);
    this.addEventListener('message', () => (receivedAt = performance.now()));
    this.addEventListener(url.includes('websocket') ? 'message' : 'open', () => onReady(this), {
      once: true,
    });
  }
};

/** Has the server send frames, and resolves with the ms from each one's arrival until it is in the DOM. */
function deliver(frames, withLayout) {
  const times = [];
  return new Promise((resolve) => {
    socket.addEventListener('message', function handled() {
      if (withLayout) void host.offsetHeight;
      if (times.push(performance.now() - receivedAt) < frames.length) return;
      resolve(times);
      socket.removeEventListener('message', handled);
    });
    socket.send(frames.map((frame) => `>${JSON.stringify([null, null, 'rows', ...frame])}`).join('\n'));
  });
}

function check() {
  const shown = [...host.querySelectorAll('tr')].map((row) => row.textContent).join();
  if (shown !== rows.map(({ id, label }) => id + label).join()) throw new Error('The table is wrong.');
}

const whole = () => ['state:change', { state: { rows }, version }];
function patch(...operations) {
  for (const operation of operations) applyToRows(rows, structuredClone(operation));
  return ['state:patch', { patch: operations, version: ++version }];
}

/** Places that are spread over the whole list, and the same for each contender. */
const GOLDEN_RATIO = (1 + Math.sqrt(5)) / 2;
const somewhere = () => Math.floor(((++serial * GOLDEN_RATIO) % 1) * rows.length);

const CHANGES = {
  field: () => patch({ op: 'replace', path: `/rows/${somewhere()}/label`, value: `new ${serial}` }),
  insert: () => patch({ op: 'add', path: `/rows/${somewhere()}`, value: { id: -serial, label: 'new' } }),
  remove: () => patch({ op: 'remove', path: `/rows/${somewhere()}` }),
  move: () => patch({ op: 'move', from: `/rows/${somewhere()}`, path: `/rows/${somewhere()}` }),
  whole() {
    rows[somewhere()].label = `new ${serial}`;
    return whole();
  },
};

window.bench = {
  async first(name, count) {
    socket = await new Promise((resolve, reject) => {
      onReady = resolve;
      Promise.resolve(contenders[name](host, `ws://${location.host}/bench`)).catch(reject);
    });
    await painted();
    rows = Array.from({ length: count }, (_, id) => ({ id, label: `row ${id}` }));
    const [ms] = await deliver([whole()], true);
    check();
    return ms;
  },

  /** Times changes in a stream, and then changes that each come after a paint, which leaves the caches cold. */
  async change(kind, inStream, alone) {
    const stream = inStream ? await deliver(Array.from({ length: inStream }, CHANGES[kind])) : [];
    const single = [];
    for (let run = 0; run < alone; run++) {
      await painted();
      single.push(...(await deliver([CHANGES[kind]()])));
    }
    const records = [];
    const observer = new MutationObserver((batch) => records.push(...batch));
    observer.observe(host, { subtree: true, childList: true, attributes: true, characterData: true });
    await deliver([CHANGES[kind]()]);
    observer.disconnect();
    check();
    const moved = records.flatMap((record) => [...record.addedNodes, ...record.removedNodes]);
    return {
      stream,
      single,
      writes: records.length,
      rowsTouched: new Set(moved.filter((node) => node.localName === 'tr')).size,
    };
  },

  async burst(count) {
    await painted();
    const tasks = [];
    const observer = new PerformanceObserver((list) => tasks.push(...list.getEntries()));
    observer.observe({ type: 'longtask' });
    const times = await deliver(Array.from({ length: count }, CHANGES.field));
    await painted();
    tasks.push(...observer.takeRecords());
    check();
    return {
      ms: times.reduce((sum, time) => sum + time),
      longest: Math.max(...times),
      longTasks: tasks.length,
    };
  },
};
