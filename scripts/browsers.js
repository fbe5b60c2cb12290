import { existsSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { chromium } from 'playwright';
import { aptInstall, succeeds } from './shell.js';

export function onPath(...names) {
  const folders = [...(process.env.PATH ?? '').split(delimiter), '/usr/sbin'];
  return names
    .flatMap((name) => folders.map((folder) => join(folder, name)))
    .find((file) => existsSync(file));
}

function fail(message) {
  console.error(message);
  process.exit(1);
}

function fromSetting(name) {
  const file = process.env[name];
  if (file && !existsSync(file)) fail(`${name} is ${file}, which does not exist. Correct it, or unset it.`);
  return file || undefined;
}

const findChromium = () =>
  fromSetting('CHROMIUM_PATH') ??
  onPath('chromium', 'chromium-browser', 'google-chrome', 'google-chrome-stable') ??
  [chromium.executablePath()].find((file) => existsSync(file));

const findFirefox = () => fromSetting('FIREFOX_PATH') ?? onPath('firefox-esr', 'firefox');

export function ensureChromium() {
  if (findChromium() || aptInstall('chromium') || succeeds('npx', ['playwright', 'install', 'chromium']))
    return;
  fail('The tests need Chromium. Run "npx playwright install --with-deps chromium", or set CHROMIUM_PATH.');
}

export function ensureFirefox() {
  if (findFirefox() || aptInstall('firefox-esr')) return;
  fail('The tests need Firefox. Run "sudo apt-get install firefox-esr", or set FIREFOX_PATH.');
}

export const chromiumOptions = () => ({ executablePath: findChromium(), args: ['--disable-quic'] });
export const firefoxOptions = () => ({ channel: 'moz-firefox', executablePath: findFirefox() });
