import { isRecord } from '../../src/protocol/json.ts';
import type { Plugin } from './plugin.ts';

const HOOKS = ['authorize', 'identity', 'shared', 'state', 'locals', 'view', 'join', 'leave', 'close'];

const isFunction = (value: unknown): boolean => typeof value === 'function';

export const USE_MISTAKE = 'use must be a list of functions, as in use: [(call, next) => next()].';

/** Copied, since `every` skips the hole that a stray comma leaves. */
export const isFunctionList = (list: unknown = []): boolean =>
  Array.isArray(list) && Array.from(list).every(isFunction);

function isEvent(event: unknown, otherOptions: string[]): boolean {
  if (!isRecord(event)) return isFunction(event);
  if (!isFunction(event.handle)) return false;
  // `{ handle }` alone is refused, since it is most often a misspelt `schema`.
  if (event.schema === undefined) return otherOptions.some((option) => event[option]);
  return '~standard' in Object(event.schema);
}

const isMessage = (message: unknown): boolean =>
  isRecord(message)
    ? isFunction(message.handle) && (message.scope === 'room' || message.scope === 'visitor')
    : isFunction(message);

/** What is wrong with a channel's definition, and how to mend it. */
export function findMistake(
  pattern: string,
  channel: unknown,
  plugins: readonly Plugin[],
): string | undefined {
  if (!/^[^*]*(\*\w*)?$/.test(pattern))
    return 'A wildcard can only end a topic, as in "todo:*" or "todo:*list".';
  if (!isRecord(channel)) return 'Write it as channel({ … }).';
  const hooks = [...HOOKS, ...plugins.flatMap((plugin) => plugin.channelHooks ?? [])];
  const options = [...hooks, 'use', 'events', 'messages', 'persist', 'migrations'];
  for (const [option, value] of Object.entries(channel)) {
    if (!options.includes(option)) return `"${option}" is not an option. They are: ${options.join(', ')}.`;
    if (hooks.includes(option) && value !== undefined && !isFunction(value))
      return `"${option}" must be a function, as in ${option}: () => ({ … }).`;
  }
  if (!isFunctionList(channel.use)) return USE_MISTAKE;
  if (channel.persist !== undefined && !(channel.shared && 'storeFor' in Object(channel.persist)))
    return 'persist keeps shared in a database. Give the channel shared, and persist: await connect(…).';
  if (!isFunctionList(channel.migrations))
    return 'migrations must be a list of functions, as in migrations: [(shared) => { shared.tags = []; }].';
  if (channel.migrations && !('persist' in channel))
    return 'migrations change rooms that are stored. Give the channel persist: await connect(…).';
  const eventOptions = plugins.flatMap((plugin) => plugin.eventOptions ?? []);
  for (const [name, event] of Object.entries(channel.events ?? {})) {
    if (!isEvent(event, eventOptions))
      return `The event "${name}" must be a function, or { schema, handle } with a Standard Schema.`;
  }
  for (const [name, message] of Object.entries(channel.messages ?? {})) {
    if (!isMessage(message))
      return `The message "${name}" must be a function, or { scope: 'room' or 'visitor', handle }.`;
  }
  return undefined;
}
