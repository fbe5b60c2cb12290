import { defineConfig } from 'vitest/config';

export default defineConfig({
  test: {
    include: ['test/**/*.test.js'],
    exclude: ['test/browser/**'],
    testTimeout: 60_000,
    hookTimeout: 120_000,
    maxWorkers: 2,
    expect: { requireAssertions: true, poll: { timeout: 20_000, interval: 20 } },
    // The built package runs in Node as it does for users.
    server: { deps: { external: [/\/dist\/lib\//], inline: [/phx-live-state/, /json-joy/] } },
  },
});
