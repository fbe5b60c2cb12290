import { relative } from 'node:path';
import { parseArgs } from 'node:util';
import { playwrightLauncher } from '@web/test-runner-playwright';
import { chromiumOptions, firefoxOptions, usesFirefox, usesWebKit } from './scripts/browsers.js';
import { webKitLauncher } from './scripts/webkit.js';
import { startRelay } from './test/support/relay.js';

const relay = await startRelay();

const browsers = [playwrightLauncher({ product: 'chromium', launchOptions: chromiumOptions() })];
if (usesFirefox) {
  browsers.push(playwrightLauncher({ product: 'firefox', launchOptions: firefoxOptions() }));
}
if (usesWebKit) browsers.push(webKitLauncher());

const page =
  (bundle, head = '') =>
  (framework) => `<!doctype html>
  <html data-relay="${relay.url}" data-bundle="/dist/${bundle}">
    <head>${head}</head>
    <body><script type="module" src="${framework}"></script></body>
  </html>`;

// The runner's own scripts are inline. What counts is that eval is not allowed.
const NO_EVAL = `<meta http-equiv="Content-Security-Policy" content="script-src 'self' 'unsafe-inline'">`;

// `--files` replaces the main list of files but not a group's, so the group is narrowed here.
const TEMPLATE_TESTS = 'test/browser/template/';
const { values, positionals } = parseArgs({
  options: { files: { type: 'string', multiple: true }, group: { type: 'string' } },
  strict: false,
});
const chosen = [...(values.files ?? []), ...positionals.filter((name) => name.endsWith('.js'))];
const cspFiles = chosen.length
  ? chosen.filter((file) => relative('.', file).startsWith(TEMPLATE_TESTS))
  : [`${TEMPLATE_TESTS}*.test.js`];
// That bundle differs only in how it evaluates expressions, so one browser is enough for it.
const csp = {
  name: 'csp',
  files: cspFiles,
  browsers: [browsers[0]],
  testRunnerHtml: page('live-template.csp.js', NO_EVAL),
};

export default {
  hostname: '127.0.0.1',
  nodeResolve: { exportConditions: ['browser', 'production'] },
  browsers,
  // Focus needs the page to be in front.
  concurrency: 1,
  // A browser may start slowly beside the other tests.
  browserStartTimeout: 120_000,
  testsStartTimeout: 120_000,
  testsFinishTimeout: 300_000,
  testFramework: { config: { timeout: 20_000 } },
  browserLogs: Boolean(process.env.LOGS),
  plugins: [{ name: 'relay', serverStop: () => relay.close() }],
  files: 'test/browser/**/*.test.js',
  testRunnerHtml: page('live-template.js'),
  groups: cspFiles.length ? [csp] : [],
};
