import { getOwn } from '../../src/protocol/json.ts';
import { quote } from '../common/failure.ts';
import { plain } from '../state/plain.ts';
import type { AnyContext, Message } from './plugin.ts';
import { NoVisitor, Turn, type TurnRoom, type TurnVisitor } from './turn.ts';

type Handle = (payload: unknown, context: AnyContext) => unknown;
type Scope = 'room' | 'visitor';
type Definition = Handle | { scope: Scope; handle: Handle };

const definitionOf = ({ route }: TurnRoom, { name }: Message): Definition | undefined =>
  getOwn(route.channel.messages as Record<string, Definition> | undefined, name);

export const hasHandler = ({ route }: Pick<TurnRoom, 'route'>, name: string): boolean =>
  Object.hasOwn(route.channel.messages ?? {}, name);

/** The scope that a message's handler declares, if it does. */
export function scopeOf(room: TurnRoom, message: Message): Scope | undefined {
  const definition = definitionOf(room, message);
  return typeof definition === 'object' ? definition.scope : undefined;
}

/** The rooms whose `shared` each message has changed. */
const changedRooms = new WeakMap<Message, WeakSet<TurnRoom>>();

function warnOfRepeatedChange(room: TurnRoom, message: Message): void {
  const rooms = changedRooms.get(message) ?? new WeakSet();
  if (!rooms.has(room)) return void changedRooms.set(message, rooms.add(room));
  room.services.log.warnOnce(
    'scope',
    `The message ${quote(message.name)} runs for each visitor, and changes shared each time. Split it in two, or declare { scope: 'room' or 'visitor', handle }.`,
  );
}

/** Runs a message's handler in `turn`, and logs what goes wrong. */
export async function runMessage(turn: Turn, message: Message): Promise<void> {
  const { room } = turn;
  const definition = definitionOf(room, message);
  if (!definition) {
    const warning = `A channel got the message ${quote(message.name)} and has no handler for it in messages.`;
    return room.services.log.warnOnce('unknown message', warning);
  }
  const isDeclared = typeof definition === 'object';
  const sharedBefore = room.shared;
  try {
    // A copy for each run, so that no visitor sees what a handler wrote on another's.
    await turn.run('message', message.name, plain(message.payload), ({ payload, context }) =>
      isDeclared
        ? definition.handle(payload, context)
        : definition.call(room.route.channel.messages, payload, context),
    );
    if (!isDeclared && room.shared !== sharedBefore) warnOfRepeatedChange(room, message);
  } catch (error) {
    // A handler that wants a visitor has nothing to do in an empty room.
    if (isDeclared || !(error instanceof NoVisitor)) room.fail(error, `The message ${quote(message.name)}`);
  }
}

/** Runs a message to a room once, or for each visitor. Resolves with whether it is one for each visitor. */
export async function runRoomMessage(
  room: TurnRoom,
  visitors: TurnVisitor[],
  message: Message,
): Promise<boolean> {
  const scope = scopeOf(room, message);
  if (!scope) return runUndeclared(room, visitors, message);
  for (const visitor of scope === 'room' ? [undefined] : visitors)
    await runMessage(new Turn(room, visitor), message);
  return scope === 'visitor';
}

/** A plain function shows its scope as it runs: it is for each visitor if it takes a visitor's data. */
async function runUndeclared(room: TurnRoom, visitors: TurnVisitor[], message: Message): Promise<boolean> {
  let isPersonal = false;
  for (const visitor of [...visitors, undefined]) {
    if (isPersonal && !visitor) break;
    const turn = new Turn(room, visitor, false);
    await runMessage(turn, message);
    // That middleware turned one visitor away says nothing of the others, or of the room.
    if (!turn.wasHandled && turn.middlewareReadVisitor) continue;
    if (!turn.isPersonal) return false;
    isPersonal = true;
  }
  return isPersonal;
}

/** The messages that wait for one visitor or room. */
export class MessageBacklog {
  #size = 0;

  constructor(private readonly room: TurnRoom) {}

  /** Returns whether there is room for it. */
  add({ name }: Message): boolean {
    const { limits, log } = this.room.services;
    if (this.#size < limits.queuedMessages) {
      this.#size++;
      return true;
    }
    log.warnOnce(
      'dropped message',
      `Messages named ${quote(name)} come faster than they are handled, and those past limits.queuedMessages are dropped. Send fewer, or make the handler quicker.`,
    );
    return false;
  }

  remove(): void {
    this.#size--;
  }
}
