import { readFileSync, realpathSync, statSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { createJiti } from 'jiti';
import { isRecord } from '../../src/protocol/json.ts';
import type { Channels } from '../channel.ts';
import type { ServerOptions } from '../http/create-server.ts';
import { isText } from '../text.ts';

export interface ChannelsFile {
  channels: Channels;
  /** The file's `options` export. */
  options: Partial<ServerOptions>;
  /** The real paths of the file and of the user's files that it imports. */
  sources: Set<string>;
}

// Our own copy serves the file, so that it runs in a folder where nothing is installed.
const jiti = createJiti(import.meta.url, {
  alias: Object.fromEntries(
    Object.entries({
      server: '../index.js',
      postgres: '../postgres/index.js',
      redis: '../redis/index.js',
    }).map(([name, path]) => [`live-template-kit/${name}`, fileURLToPath(new URL(path, import.meta.url))]),
  ),
  interopDefault: false,
  fsCache: false,
});

const RELATIVE_IMPORT = /\b(?:from|import|require)\s*\(?\s*['"`](\.{1,2}\/[^'"`]+)['"`]/g;

/** Node loads plain JavaScript itself and keeps no list of it, so the imports are read from the text. */
export function collectSources(file: string, sources = new Set<string>()): Set<string> {
  if (sources.has(file)) return sources;
  sources.add(file);
  for (const [, specifier] of readFileSync(file, 'utf8').matchAll(RELATIVE_IMPORT)) {
    const found = jiti.esmResolve(join(dirname(file), specifier!), { try: true });
    if (found)
      collectSources(realpathSync.native(found.startsWith('file:') ? fileURLToPath(found) : found), sources);
  }
  return sources;
}

export function forgetModules(sources: Set<string>): void {
  for (const source of sources) delete jiti.cache[source];
}

/** The error's message, and where in the user's files it arose. */
function describe(error: unknown, sources: Set<string>): string {
  if (!(error instanceof Error)) return String(error);
  const message = error.message
    .split('\nRequire stack')[0]!
    .replace(/\s*\n\s*/g, ' ')
    .trim();
  const frames = error.stack?.split('\n').filter((line) => /^\s+at /.test(line)) ?? [];
  const place = frames.find((line) => [...sources].some((source) => line.includes(source)));
  return place ? `${message} (${place.trim()})` : message;
}

export async function loadChannels(name: string): Promise<ChannelsFile> {
  if (!statSync(name, { throwIfNoEntry: false })?.isFile()) {
    throw new Error(`There is no file ${name}. Check the path, or write one with: live-template init`);
  }
  const file = realpathSync.native(name);
  const sources = collectSources(file);
  const garbled = [...sources].find((source) => !isText(readFileSync(source)));
  if (garbled) throw new Error(`${garbled === file ? name : garbled} is not UTF-8 text. Save it as UTF-8.`);
  let exported: Record<string, unknown>;
  try {
    exported = await jiti.import(file);
  } catch (error) {
    throw new Error(`${name} did not load: ${describe(error, sources)}`, { cause: error });
  }
  if (!isRecord(exported.default) || !Object.keys(exported.default).length) {
    throw new Error(`${name} exports no channels. End it with: export default { 'todo:*': channel({ … }) }`);
  }
  return { channels: exported.default as Channels, options: exported.options ?? {}, sources };
}
