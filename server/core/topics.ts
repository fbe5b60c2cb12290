import { isRecord } from '../../src/protocol/json.ts';
import type { AnyChannel, Channels } from '../channel.ts';
import type { Parts } from './parts.ts';

export interface Route {
  channel: AnyChannel;
  match: Record<string, string>;
  exact: boolean;
}

const FUNCTIONS = [
  'authorize',
  'identity',
  'shared',
  'state',
  'locals',
  'view',
  'queries',
  'presence',
  'join',
  'navigate',
  'leave',
  'close',
];
const OPTIONS = [...FUNCTIONS, 'events', 'messages', 'persist'];

const isDeclared = (event: unknown): boolean =>
  isRecord(event) &&
  typeof event.handle === 'function' &&
  (event.schema === undefined ? !!event.uploads : '~standard' in Object(event.schema));

function findMistake(pattern: string, channel: unknown): string | undefined {
  if (!/^[^*]*(\*\w*)?$/.test(pattern))
    return 'A wildcard can only end a topic, as in "todo:*" or "todo:*list".';
  if (!isRecord(channel)) return 'Write it as channel({ … }).';
  for (const [option, value] of Object.entries(channel)) {
    if (!OPTIONS.includes(option)) return `"${option}" is not an option. They are: ${OPTIONS.join(', ')}.`;
    if (FUNCTIONS.includes(option) && value !== undefined && typeof value !== 'function') {
      return `"${option}" must be a function, as in ${option}: () => ({ … }).`;
    }
  }
  if (channel.persist !== undefined && !(channel.shared && 'openRoom' in Object(channel.persist))) {
    return 'persist keeps shared in a database. Give the channel shared, and persist: await connect(…).';
  }
  for (const [name, event] of Object.entries(channel.events ?? {})) {
    if (typeof event !== 'function' && !isDeclared(event)) {
      return `The event "${name}" must be a function, or { schema, handle } with a Standard Schema.`;
    }
  }
  for (const [name, message] of Object.entries(channel.messages ?? {})) {
    if (typeof message !== 'function') return `The message "${name}" must be a function.`;
  }
  return undefined;
}

/** Finds the channel for a topic: an exact name first, then the longest wildcard. */
export class Topics {
  readonly #exact = new Map<string, AnyChannel>();
  readonly #wildcards: { prefix: string; name: string; channel: AnyChannel }[] = [];

  constructor(channels: Channels, parts: Parts) {
    if (!isRecord(channels)) {
      throw new Error(`Channels must be an object of topics, as in { 'todo:*': channel({ … }) }.`);
    }
    for (const [pattern, given] of Object.entries(channels)) {
      const mistake = findMistake(pattern, given);
      if (mistake) throw new Error(`The channel "${pattern}" is not valid. ${mistake}`);
      const channel = parts.adapt?.(given) ?? given;
      const [prefix = '', name] = pattern.split('*');
      if (name === undefined) this.#exact.set(pattern, channel);
      else this.#wildcards.push({ prefix, name, channel });
    }
    this.#wildcards.sort((a, b) => b.prefix.length - a.prefix.length);
  }

  find(topic: string): Route | undefined {
    const channel = this.#exact.get(topic);
    if (channel) return { channel, match: {}, exact: true };
    const found = this.#wildcards.find(({ prefix }) => topic.startsWith(prefix));
    if (!found) return undefined;
    const match = found.name ? { [found.name]: topic.slice(found.prefix.length) } : {};
    return { channel: found.channel, match, exact: false };
  }
}
