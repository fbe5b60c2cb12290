import { spawnSync } from 'node:child_process';
import { existsSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

export const root = fileURLToPath(new URL('..', import.meta.url));

export function fail(message) {
  console.error(message);
  process.exit(1);
}

/** Runs a command in the project's folder, and returns whether it succeeded. */
export function succeeds(command, args, options = {}) {
  const shell = process.platform === 'win32' && /^np[mx]$/.test(command);
  return spawnSync(command, args, { cwd: root, stdio: 'inherit', shell, ...options }).status === 0;
}

/** Runs a command, and ends this process if it fails. */
export function run(command, args, options) {
  if (!succeeds(command, args, options)) process.exit(1);
}

/** Installs a folder's dependencies, unless they are newer than its lock file. */
export function install(folder = root) {
  const marker = join(folder, 'node_modules/.package-lock.json');
  if (existsSync(marker) && statSync(marker).mtimeMs >= statSync(join(folder, 'package-lock.json')).mtimeMs)
    return;
  run('npm', ['ci', '--include=dev', '--ignore-scripts'], { cwd: folder });
}

export function installAndBuild() {
  install();
  run(process.execPath, ['scripts/build.js']);
}

/** Installs Debian packages where that needs no password, and returns whether it did. */
export function aptInstall(...packages) {
  if (process.getuid?.() !== 0 || !existsSync('/usr/bin/apt-get')) return false;
  const env = { ...process.env, DEBIAN_FRONTEND: 'noninteractive' };
  return (
    succeeds('apt-get', ['update', '-qq'], { env }) &&
    succeeds('apt-get', ['install', '-y', '-qq', '--no-install-recommends', ...packages], { env })
  );
}
