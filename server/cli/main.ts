#!/usr/bin/env node
import { check } from './check/index.ts';
import { init } from './init.ts';
import { serve } from './serve.ts';
import { printSql } from './sql.ts';

const USAGE = `Usage:
  live-template init [DIR]     Write a page, a channels file, a tsconfig.json and scripts
  live-template serve FILE     Serve the channels that FILE (.ts or .js) exports
    --port N                   Default: $PORT, or 4000
    --host H                   Default: 127.0.0.1
    --static DIR               Serve this folder, before the public/ folder beside FILE
    --origin URL               Let pages on this origin connect. May be repeated
    --redis URL                Share broadcasts and presence with other servers
    --metrics                  Serve Prometheus metrics at /live_state/metrics
    --watch                    Show each saved change, and each error, in the open pages
  live-template check FILE [PAGE or FOLDER]…
                               Check templates against FILE's channels. Default: public/ and index.html beside FILE
  live-template sql            Print what an administrator runs in Postgres, for connect's setup: false
    --role NAME                Let this role use our schema
    --live TABLE[:COLUMN,…]    Follow a table for live queries that filter on these columns. May be repeated
    --listen TABLE             Follow a table for listeners. May be repeated
    --feed wal                 Use a publication in place of triggers
    --publication NAME         Default: live_template
    --subscribers-ready        The subscribers of a publication of all tables have our tables too`;

const [command, ...args] = process.argv.slice(2);
try {
  if (!command || [command, ...args].some((word) => word === '--help' || word === '-h')) console.log(USAGE);
  else if (command === 'serve') await serve(args);
  else if (command === 'init') await init(args);
  else if (command === 'check') await check(args);
  else if (command === 'sql') printSql(args);
  else throw new Error(`There is no command "${command}".\n\n${USAGE}`);
} catch (error) {
  const { message, code } = error as NodeJS.ErrnoException;
  console.error(`live-template: ${message}${code?.startsWith('ERR_PARSE_ARGS') ? `\n\n${USAGE}` : ''}`);
  process.exit(1);
}
