import { channel } from 'live-template-kit/server';

export default {
  counter: channel({
    shared: () => ({ count: 0, watching: 0 }),
    state: () => ({ clicks: 0 }),
    join: ({ shared }) => shared.watching++,
    leave: ({ shared }) => shared.watching--,
    events: {
      step({ by }, { shared, state }) {
        shared.count += by === '-1' ? -1 : 1;
        state.clicks++;
      },
    },
  }),
};
