import { aptInstall, succeeds } from './shell.js';

// Installs all that CI needs in one go. Where that is not possible, each test script names what it lacks.

const PACKAGES = [
  'chromium',
  'chromium-headless-shell',
  'firefox-esr',
  'webkit2gtk-driver',
  'xvfb',
  'postgresql-15',
  'pgbouncer',
  'redis-server',
];

const missing = PACKAGES.filter((name) => !succeeds('dpkg', ['--status', name], { stdio: 'ignore' }));
if (missing.length) aptInstall(...missing);
