import { existsSync } from 'node:fs';
import { aptInstall, fail, run } from './shell.js';

// Runs test/postgres again on the oldest supported Postgres, as a role that owns none of the tables.

const POSTGRES_BIN = '/usr/lib/postgresql/15/bin';
/** The PGlite cases use neither the server nor the role, so they would only be repeated. */
const NOT_PGLITE = '^(?!.*\\bpglite\\b)';

if (!existsSync(`${POSTGRES_BIN}/initdb`) && !aptInstall('postgresql-15')) {
  fail('These tests need Postgres 15. Run "sudo apt-get install postgresql-15".');
}
run(process.execPath, ['scripts/test.js', 'test/postgres/', '--testNamePattern', NOT_PGLITE], {
  env: { ...process.env, GUEST: '1', POSTGRES_BIN },
});
