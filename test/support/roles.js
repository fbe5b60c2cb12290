import { execFileSync } from 'node:child_process';
import { psql } from './postgres-server.js';
import { CLI } from './process.js';

/** What `live-template sql` prints. */
export const printedSql = (...args) =>
  execFileSync(process.execPath, [CLI, 'sql', ...args], { encoding: 'utf8', stdio: 'pipe' });

export const as = (role, url) => url.replace('postgres@', `${role}@`);

/** Follows a message's advice: its statements, or what its command prints. */
export function obey(url, message) {
  const [, command] = /npx live-template (sql .*)/.exec(message) ?? [];
  if (!command) return psql(url, /run: (.*)/.exec(message)[1]);
  const script = execFileSync('sh', ['-c', `"$0" "$1" ${command}`, process.execPath, CLI], {
    encoding: 'utf8',
  });
  return psql(url, script);
}
