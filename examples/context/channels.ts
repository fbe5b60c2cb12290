import { channel } from 'live-template-kit/server';

const MENU = [
  { id: 'espresso', name: 'Espresso', cents: 250 },
  { id: 'tea', name: 'Green tea', cents: 300 },
  { id: 'bun', name: 'Cinnamon bun', cents: 375 },
];

export default {
  order: channel({
    state: () => ({ menu: MENU.map((item) => ({ ...item, count: 0 })) }),
    view: ({ state: { menu } }) => ({
      menu,
      items: menu.reduce((sum, { count }) => sum + count, 0),
      cents: menu.reduce((sum, { count, cents }) => sum + count * cents, 0),
    }),
    events: {
      add({ id }, { state }) {
        const item = state.menu.find((item) => item.id === id);
        if (item) item.count++;
      },
      clear(_, { state }) {
        for (const item of state.menu) item.count = 0;
      },
    },
  }),
};
