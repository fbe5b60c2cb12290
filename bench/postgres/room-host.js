import { channel, createServer } from '../../dist/lib/server/index.js';
import { connect } from '../../dist/lib/server/postgres/index.js';
import { redis } from '../../dist/lib/server/redis/index.js';
import { offer } from '../workers.js';

offer({
  async serve(url, redisUrl) {
    const channels = {
      votes: channel({
        persist: await connect(url),
        shared: () => ({ n: 0 }),
        events: { go: (_, { shared }) => shared.n++ },
      }),
      chat: channel({
        state: () => ({ n: 0 }),
        events: { go: (_, { broadcast }) => broadcast('chat', 'heard') },
        messages: { heard: (_, { state }) => state.n++ },
      }),
    };
    return createServer({
      channels,
      cluster: redisUrl ? await redis(redisUrl) : undefined,
      limits: { eventsPerSecond: Infinity },
    }).listen(0);
  },
});
