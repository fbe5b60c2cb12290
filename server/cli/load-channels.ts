import { readFileSync } from 'node:fs';
import { isRecord } from '../../src/protocol/json.ts';
import type { Channels } from '../channel.ts';
import type { ServerOptions } from '../http/create-server.ts';
import { isText } from '../text.ts';
import type { Sources } from './sources.ts';

export interface ChannelsFile {
  channels: Channels;
  /** The file's `options` export. */
  options: Partial<ServerOptions>;
}

/** The error's message, and where in the user's files it arose. */
export function describeError(error: unknown, sources: Sources): string {
  if (!(error instanceof Error)) return String(error);
  const message = error.message
    .split('\nRequire stack')[0]!
    .replace(/\s*\n\s*/g, ' ')
    .trim();
  const frames = error.stack?.split('\n').filter((line) => /^\s+at /.test(line)) ?? [];
  const place = frames.find((line) => [...sources.all()].some((source) => line.includes(source)));
  return place ? `${message} (${place.trim()})` : message;
}

/** `scanned` is the result of `sources.scan()`. */
export async function loadChannels(sources: Sources, scanned: Set<string>): Promise<ChannelsFile> {
  const { name, main } = sources;
  const garbled = [...scanned].find((file) => !isText(readFileSync(file)));
  if (garbled) throw new Error(`${garbled === main ? name : garbled} is not UTF-8 text. Save it as UTF-8.`);
  let exported: Record<string, unknown>;
  try {
    exported = await sources.import();
  } catch (error) {
    throw new Error(`${name} did not load: ${describeError(error, sources)}`, { cause: error });
  }
  if (!isRecord(exported.default) || !Object.keys(exported.default).length) {
    throw new Error(`${name} exports no channels. End it with: export default { 'todo:*': channel({ … }) }`);
  }
  return { channels: exported.default as Channels, options: exported.options ?? {} };
}
