import { isRecord } from '../../src/protocol/json.ts';
import type { AnyChannel, Channels } from '../channel.ts';
import type { ChannelExtension, Plugin } from './plugin.ts';
import { findMistake } from './validate.ts';

export interface Route {
  readonly channel: AnyChannel;
  readonly extensions: readonly ChannelExtension[];
  readonly match: Record<string, string>;
  readonly exact: boolean;
}

/** Finds the channel for a topic: an exact name first, then the longest wildcard. */
export class Topics {
  readonly hasIdentities: boolean;
  readonly #exact = new Map<string, Route>();
  readonly #wildcards: { prefix: string; name: string; route: Route }[] = [];

  /** Throws if a channel is not valid. */
  constructor(channels: Channels, plugins: readonly Plugin[]) {
    if (!isRecord(channels)) {
      throw new Error(`Channels must be an object of topics, as in { 'todo:*': channel({ … }) }.`);
    }
    for (const [pattern, channel] of Object.entries(channels)) {
      const mistake = findMistake(pattern, channel, plugins);
      if (mistake) throw new Error(`The channel "${pattern}" is not valid. ${mistake}`);
      const extensions = plugins.flatMap((plugin) => plugin.extendChannel?.(channel, pattern) ?? []);
      const [prefix = '', name] = pattern.split('*');
      const route: Route = { channel, extensions, match: {}, exact: name === undefined };
      if (name === undefined) this.#exact.set(pattern, route);
      else this.#wildcards.push({ prefix, name, route });
    }
    this.hasIdentities = Object.values(channels).some((channel) => channel.identity !== undefined);
    this.#wildcards.sort((a, b) => b.prefix.length - a.prefix.length);
  }

  find(topic: string): Route | undefined {
    const exact = this.#exact.get(topic);
    if (exact) return exact;
    const found = this.#wildcards.find(({ prefix }) => topic.startsWith(prefix));
    if (!found?.name) return found?.route;
    return { ...found.route, match: { [found.name]: topic.slice(found.prefix.length) } };
  }
}
