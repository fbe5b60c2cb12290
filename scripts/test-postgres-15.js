import { existsSync } from 'node:fs';
import { aptInstall, fail, run } from './shell.js';

// Runs test/postgres again on Debian's Postgres 15, as a role that owns none of the tables. Arguments name its files.

const POSTGRES_BIN = '/usr/lib/postgresql/15/bin';
/** The PGlite cases use neither the server nor the role, so they would only be repeated. */
const NOT_PGLITE = '^(?!.*\\bpglite\\b)';

if (!existsSync(`${POSTGRES_BIN}/initdb`) && !aptInstall('postgresql-15')) {
  fail('These tests need Postgres 15. Run "sudo apt-get install postgresql-15".');
}
const names = process.argv.slice(2);
const parts = names.length ? names.map((name) => `test/postgres/${name}.test.js`) : ['test/postgres/'];
run(process.execPath, ['scripts/test.js', ...parts, '--testNamePattern', NOT_PGLITE], {
  env: { ...process.env, GUEST: '1', POSTGRES_BIN },
});
