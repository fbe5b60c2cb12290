import { playwrightLauncher } from '@web/test-runner-playwright';
import { chromiumOptions, firefoxOptions } from './scripts/browsers.js';
import { startRelay } from './test/support/relay.js';

const relay = await startRelay();

const browsers = [playwrightLauncher({ product: 'chromium', launchOptions: chromiumOptions() })];
if (process.env.CI || process.env.FIREFOX) {
  browsers.push(playwrightLauncher({ product: 'firefox', launchOptions: firefoxOptions() }));
}

const page =
  (bundle, head = '') =>
  (framework) => `<!doctype html>
  <html data-relay="${relay.url}" data-bundle="/dist/${bundle}">
    <head>${head}</head>
    <body><script type="module" src="${framework}"></script></body>
  </html>`;

// The runner's own scripts are inline. What counts is that eval is not allowed.
const NO_EVAL = `<meta http-equiv="Content-Security-Policy" content="script-src 'self' 'unsafe-inline'">`;

export default {
  hostname: '127.0.0.1',
  nodeResolve: { exportConditions: ['browser', 'production'] },
  browsers,
  // Focus needs the page to be in front.
  concurrency: 1,
  testFramework: { config: { timeout: 20_000 } },
  browserLogs: Boolean(process.env.LOGS),
  plugins: [{ name: 'relay', serverStop: () => relay.close() }],
  groups: [
    { name: 'normal', files: 'test/browser/**/*.test.js', testRunnerHtml: page('live-template.js') },
    {
      name: 'csp',
      files: 'test/browser/template/*.test.js',
      testRunnerHtml: page('live-template.csp.js', NO_EVAL),
    },
  ],
};
