/** Each gets the same frames on a real socket, and keeps a table equal to the rows in them. */

const TABLE = (rows) => `<table><tbody>${rows}</tbody></table>`;

export function applyToRows(rows, { op, path, from, value }) {
  const indexOf = (pointer) => Number(pointer.split('/')[2]);
  if (op === 'replace') rows[indexOf(path)].label = value;
  else if (op === 'add') rows.splice(indexOf(path), 0, value);
  else if (op === 'remove') rows.splice(indexOf(path), 1);
  else rows.splice(indexOf(path), 0, ...rows.splice(indexOf(from), 1));
}

function listen(url, { state, patch }) {
  new WebSocket(url).onmessage = ({ data }) => {
    const payload = JSON.parse(data)[4];
    if (payload.state) state(payload.state.rows);
    else patch(payload.patch);
  };
}

export const contenders = {
  async ours(host, url) {
    await import(`${location.origin}/live-template.js`);
    const row = '<tr :each="row in rows"><td :text="row.id"></td><td :text="row.label"></td></tr>';
    host.innerHTML = `<live-template url="${url}" topic="rows"><template>${TABLE(row)}</template></live-template>`;
  },

  dom(host, url) {
    host.innerHTML = TABLE('<tr><td> </td><td> </td></tr>');
    const body = host.querySelector('tbody');
    const blank = body.removeChild(body.firstChild);
    let nodes = [];
    function create({ id, label }) {
      const node = blank.cloneNode(true);
      node.firstChild.firstChild.data = id;
      node.lastChild.firstChild.data = label;
      return node;
    }
    function apply({ op, path, from, value }) {
      const index = Number(path.split('/')[2]);
      if (op === 'replace') nodes[index].lastChild.firstChild.data = value;
      else if (op === 'remove') nodes.splice(index, 1)[0].remove();
      else {
        const node = op === 'add' ? create(value) : nodes.splice(Number(from.split('/')[2]), 1)[0];
        body.insertBefore(node, nodes[index] ?? null);
        nodes.splice(index, 0, node);
      }
    }
    listen(url, {
      state: (rows) => body.replaceChildren(...(nodes = rows.map(create))),
      patch: (patch) => patch.forEach(apply),
    });
  },

  async lit(host, url) {
    const [{ html, render }, { repeat }] = await Promise.all([
      import('lit'),
      import('lit/directives/repeat.js'),
    ]);
    let rows;
    // prettier-ignore
    const draw = () => render(html`<table><tbody>${repeat(rows, (row) => row.id, (row) => html`<tr><td>${row.id}</td><td>${row.label}</td></tr>`)}</tbody></table>`, host);
    listen(url, {
      state: (whole) => {
        rows = whole;
        draw();
      },
      patch: (patch) => {
        for (const operation of patch) applyToRows(rows, operation);
        draw();
      },
    });
  },

  async solid(host, url) {
    const [{ batch, For }, { createStore, produce, reconcile }, { render }, { default: html }] =
      await Promise.all([
        import('solid-js'),
        import('solid-js/store'),
        import('solid-js/web'),
        import('solid-js/html'),
      ]);
    const [list, setList] = createStore({ rows: [] });
    // prettier-ignore
    const tableRow = (row) => html`<tr><td textContent=${() => row.id}></td><td textContent=${() => row.label}></td></tr>`;
    // prettier-ignore
    render(() => html`<table><tbody><${For} each=${() => list.rows}>${tableRow}<//></tbody></table>`, host);
    function apply(operation) {
      // Splicing a plain copy is far quicker than shifting each row through the store's proxy.
      if (operation.op === 'replace')
        setList(
          'rows',
          produce((rows) => applyToRows(rows, operation)),
        );
      else {
        setList('rows', (rows) => {
          const copy = rows.slice();
          applyToRows(copy, operation);
          return copy;
        });
      }
    }
    listen(url, {
      state: (rows) => setList('rows', reconcile(rows)),
      patch: (patch) => batch(() => patch.forEach(apply)),
    });
  },

  async alpine(host, url) {
    const { default: Alpine } = await import('alpinejs');
    const row =
      '<template x-for="row in $store.list.rows" :key="row.id"><tr><td x-text="row.id"></td><td x-text="row.label"></td></tr></template>';
    host.innerHTML = `<div x-data>${TABLE(row)}</div>`;
    Alpine.store('list', { rows: [] });
    Alpine.start();
    const list = Alpine.store('list');
    listen(url, {
      state: (rows) => (list.rows = rows),
      patch: (patch) => patch.forEach((operation) => applyToRows(list.rows, operation)),
    });
  },
};
