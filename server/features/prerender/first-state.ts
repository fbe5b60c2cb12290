import type { IncomingHttpHeaders } from 'node:http';
import type { JsonObject } from '../../../src/protocol/json.ts';
import {
  ERROR,
  JOIN,
  LEAVE,
  OFFER_RESUME,
  REPLY,
  STATE,
  UNMATCHED_TOPIC,
} from '../../../src/protocol/wire.ts';
import { quote, withinTime } from '../../common/failure.ts';
import { decodeFrame, encodeFrame } from '../../core/frames.ts';
import type { Endpoint, Host } from '../../core/plugin.ts';

/** A visitor has a blank tab until then. */
const PATIENCE_MS = 3_000;

export interface FirstState {
  state: JsonObject;
  /** The hash of whom it was made for, if the channel says. */
  identity: string | undefined;
  version: string | undefined;
}

/** Joins as any client does, takes the first state, and leaves. Nothing, if the channel does not let it in. */
export async function firstState(
  host: Host,
  topic: string,
  params: object,
  headers: IncomingHttpHeaders,
): Promise<FirstState | undefined> {
  let identity: string | undefined;
  let connection: Endpoint | undefined;
  const state = new Promise<FirstState | undefined>((resolve, fail) => {
    function send(text: string): void {
      const { event, payload } = decodeFrame(text) as {
        event: string;
        payload: { state?: JsonObject; status?: string; response?: { reason?: string; identity?: string } };
      };
      identity ??= payload.response?.identity;
      if (payload.response?.reason === UNMATCHED_TOPIC)
        fail(new Error(`No channel matches the topic ${quote(topic)}.`));
      else if (event === STATE || event === ERROR || (event === REPLY && payload.status !== 'ok'))
        resolve(payload.state && { state: payload.state, identity, version: host.version });
    }
    const end = (): void => resolve(undefined);
    connection = host.connect(
      { send, buffered: 0, close: end, destroy: end, isTransient: true },
      headers,
      OFFER_RESUME,
    );
    connection.receive(encodeFrame({ joinRef: '1', ref: '1', topic, event: JOIN, payload: params }));
  });
  try {
    return host.stopping ? undefined : await withinTime(PATIENCE_MS, state);
  } finally {
    connection?.receive(encodeFrame({ joinRef: '1', ref: '2', topic, event: LEAVE, payload: {} }));
    connection?.closed();
  }
}
