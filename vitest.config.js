import { availableParallelism } from 'node:os';
import { defineConfig } from 'vitest/config';
import { BaseSequencer } from 'vitest/node';
import { usesWebKit } from './scripts/browsers.js';

/** The folders with the slowest files. They start first, so that no long file runs alone at the end. */
const SLOW_FOLDERS = ['package', 'cluster', 'e2e', 'postgres'];

class SlowFirst extends BaseSequencer {
  async sort(files) {
    const sorted = await super.sort(files);
    const slow = SLOW_FOLDERS.flatMap((name) =>
      sorted.filter(({ moduleId }) => moduleId.includes(`/test/${name}/`)),
    );
    return [...new Set([...slow, ...sorted])];
  }
}

const project = (name, include, env) => ({ extends: true, test: { name, include, env } });

export default defineConfig({
  test: {
    projects: [
      project('main', ['test/**/*.test.js']),
      ...(usesWebKit
        ? [project('webkit', ['test/e2e/{forms,fields,typed-forms}.test.js'], { E2E_BROWSER: 'webkit' })]
        : []),
    ],
    exclude: ['test/browser/**'],
    // Several files share each core, so a test may take several times as long as it does alone.
    testTimeout: 120_000,
    hookTimeout: 120_000,
    // The tests spend much of their time waiting for servers and timers.
    maxWorkers: Math.min(availableParallelism() + 2, 8),
    sequence: { sequencer: SlowFirst },
    expect: { requireAssertions: true, poll: { timeout: 20_000, interval: 20 } },
    // The built package runs in Node as it does for users.
    server: { deps: { external: [/\/dist\/lib\//], inline: [/phx-live-state/, /json-joy/] } },
  },
});
