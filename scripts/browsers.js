import { existsSync, readdirSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { chromium } from 'playwright';
import { aptInstall, fail, succeeds } from './shell.js';

export function onPath(...names) {
  const folders = [...(process.env.PATH ?? '').split(delimiter), '/usr/sbin'];
  return names
    .flatMap((name) => folders.map((folder) => join(folder, name)))
    .find((file) => existsSync(file));
}

function fromSetting(name) {
  const file = process.env[name];
  if (file && !existsSync(file)) fail(`${name} is ${file}, which does not exist. Correct it, or unset it.`);
  return file || undefined;
}

/** The same engine without windows, which opens a page in a third of the time. */
const HEADLESS_SHELL = 'chromium-headless-shell';

const findChromium = (isWhole = true) =>
  fromSetting('CHROMIUM_PATH') ??
  onPath(
    ...(isWhole ? [] : [HEADLESS_SHELL]),
    'chromium',
    'chromium-browser',
    'google-chrome',
    'google-chrome-stable',
  ) ??
  [chromium.executablePath()].find((file) => existsSync(file));

const findFirefox = () => fromSetting('FIREFOX_PATH') ?? onPath('firefox-esr', 'firefox');

/** The programs that run WebKit, or undefined if one is missing. */
export function findWebKit() {
  const libraries = existsSync('/usr/lib') ? readdirSync('/usr/lib') : [];
  const programs = {
    driver: onPath('WebKitWebDriver'),
    xvfb: onPath('Xvfb'),
    browser: libraries
      .flatMap((name) => ['4.1', '4.0'].map((api) => `/usr/lib/${name}/webkit2gtk-${api}/MiniBrowser`))
      .find((file) => existsSync(file)),
  };
  return Object.values(programs).every(Boolean) ? programs : undefined;
}

export function ensureChromium() {
  if (findChromium() || aptInstall('chromium') || succeeds('npx', ['playwright', 'install', 'chromium']))
    return;
  fail('The tests need Chromium. Run "npx playwright install --with-deps chromium", or set CHROMIUM_PATH.');
}

export function ensureFirefox() {
  if (findFirefox() || aptInstall('firefox-esr')) return;
  fail('The tests need Firefox. Run "sudo apt-get install firefox-esr", or set FIREFOX_PATH.');
}

export function ensureWebKit() {
  if (findWebKit() || (aptInstall('webkit2gtk-driver', 'xvfb') && findWebKit())) return;
  fail('The tests need WebKit. Run "sudo apt-get install webkit2gtk-driver xvfb".');
}

/** CI adds Firefox and WebKit to Chromium. Elsewhere, FIREFOX=1 and WEBKIT=1 do. */
export const usesFirefox = Boolean(process.env.CI || process.env.FIREFOX);
export const usesWebKit = Boolean(process.env.CI || process.env.WEBKIT);

/** Only the whole browser has a back/forward cache, and paints as it does for visitors. */
export const chromiumOptions = ({ isWhole = false } = {}) => ({
  executablePath: findChromium(isWhole),
  args: ['--disable-quic'],
});
export const firefoxOptions = () => ({ channel: 'moz-firefox', executablePath: findFirefox() });
