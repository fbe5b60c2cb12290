import { offer } from '../workers.js';

const clients = [];
let onChange = () => {};
let serial = 0;

/** Sends the changes, and resolves with the ms until every client shows them all. */
function untilCurrent(send, expected) {
  const behind = new Set(clients);
  const start = performance.now();
  return new Promise((resolve) => {
    onChange = (client) => {
      if (expected.every(({ index, label }) => client.label(index) === label)) behind.delete(client);
      if (!behind.size) resolve(performance.now() - start);
    };
    send();
  });
}

offer({
  async join(peer, url, count) {
    const { connect } = await import(`./peers/${peer}.js`);
    let left = count;
    async function joinInTurn() {
      while (left-- > 0) {
        let client = undefined;
        client = await connect(url, () => client && onChange(client));
        clients.push(client);
      }
    }
    await Promise.all(Array.from({ length: clients.length ? 20 : 1 }, joinInTurn));
  },

  async changes(count) {
    const times = [];
    for (let run = 0; run < count; run++) {
      const change = { index: run % 100, label: `new ${++serial}` };
      times.push(await untilCurrent(() => clients[run % clients.length].change(change), [change]));
    }
    return times;
  },

  /** Each sender writes its own rows, so the end state is known whatever the order between senders. */
  burst(senders, each) {
    const changes = Array.from({ length: senders * each }, (_, n) => ({
      index: n % 100,
      label: `new ${++serial}`,
    }));
    const send = () => changes.forEach((change, n) => clients[n % senders].change(change));
    return untilCurrent(send, changes.slice(-100).reverse());
  },
});
