import type { LiveError } from '../../client/live-error.ts';
import type { LiveState } from '../../client/live-state.ts';
import type { Member, Membership, refusal } from '../../client/membership.ts';
import { CLOSE, EVENT_PREFIX, PATCH, REPLY, STATE } from '../../protocol/wire.ts';

/** The bundle hands these to the file beside it, whose own imports would be copies. */
export interface ClientTools {
  LiveState: typeof LiveState;
  LiveError: typeof LiveError;
  refusal: typeof refusal;
}

interface Frame {
  topic: string;
  event: string;
  payload: { status?: string; response?: unknown };
  ref?: string;
}

/** What we use of phx-live-state's `LiveState`, and of its phoenix socket and channel. */
export interface ForeignLiveState {
  config: { url: string; topic: string };
  state?: object;
  stateVersion?: number;
  channel: { state: string; joinRef(): string } | null;
  socket: {
    onMessage(listener: (frame: Frame) => void): void;
    onClose(listener: () => void): void;
    onError(listener: () => void): void;
    ping(onAnswer: () => void): void;
  };
  pushEvent(name: string, payload: unknown): void;
  disconnect(): void;
  addEventListener(type: string, listener: (event: CustomEvent) => void): void;
}

type Link = Pick<Membership, 'tries' | 'send' | 'ping' | 'retry' | 'leave'>;

/** Tells `member` what happens on the foreign connection, which does its own joining and patching. */
function follow(foreign: ForeignLiveState, member: Member, { LiveError, refusal }: ClientTools): void {
  const { socket, config } = foreign;
  foreign.addEventListener('livestate-change', ({ detail }) => member.received(STATE, detail));
  foreign.addEventListener('livestate-patch', ({ type, detail }) => member.received(type, detail));
  socket.onMessage(({ topic, event, payload, ref }) => {
    if (topic !== config.topic || event === STATE || event === PATCH) return;
    if (event === CLOSE) member.lost();
    else if (event !== REPLY) member.received(event, payload);
    else if (ref !== foreign.channel?.joinRef()) return;
    else if (payload.status === 'ok') member.joined(false);
    else member.lost(refusal(topic, payload.response));
  });
  socket.onClose(() => member.lost());
  socket.onError(() => member.lost(new LiveError('connection', `Cannot reach ${config.url}.`)));

  if (!foreign.state) return;
  member.joined(false);
  member.received(STATE, { state: foreign.state, version: foreign.stateVersion });
  if (foreign.channel?.state !== 'joined') member.lost();
}

/** Our client, with a foreign `LiveState` in place of its socket. Connecting that is left to its owner. */
export function adapt(foreign: ForeignLiveState, tools: ClientTools): LiveState {
  let member: Member;
  const link: Link = {
    tries: 0,
    send: (event, payload) => foreign.pushEvent(event.slice(EVENT_PREFIX.length), payload),
    ping: (onAnswer) => foreign.socket.ping(onAnswer),
    retry: (error) => member.lost(error),
    leave: () => foreign.disconnect(),
  };
  class Adapter extends tools.LiveState {
    protected override join(joining: Member): Membership {
      member = joining;
      return link as Membership;
    }
  }
  const adapter = new Adapter({ url: foreign.config.url, topic: foreign.config.topic });
  adapter.connect();
  follow(foreign, member!, tools);
  return adapter;
}
