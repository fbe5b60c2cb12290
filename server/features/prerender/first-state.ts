import type { IncomingHttpHeaders } from 'node:http';
import type { JsonObject } from '../../../src/protocol/json.ts';
import { ERROR, JOIN, REPLY, STATE, UNMATCHED_TOPIC } from '../../../src/protocol/wire.ts';
import { quote, withinTime } from '../../common/failure.ts';
import { decodeFrame, encodeFrame } from '../../core/frames.ts';
import type { Endpoint, Host } from '../../core/plugin.ts';

/** A visitor has a blank tab until then. */
const PATIENCE_MS = 3_000;

/** Joins as any client does, takes the first state, and leaves. Nothing, if the channel does not let it in. */
export async function firstState(
  host: Host,
  topic: string,
  params: object,
  headers: IncomingHttpHeaders,
): Promise<JsonObject | undefined> {
  let connection: Endpoint | undefined;
  const state = new Promise<JsonObject | undefined>((resolve, fail) => {
    function send(text: string): void {
      const { event, payload } = decodeFrame(text) as {
        event: string;
        payload: { state?: JsonObject; status?: string; response?: { reason?: string } };
      };
      if (payload.response?.reason === UNMATCHED_TOPIC)
        fail(new Error(`No channel matches the topic ${quote(topic)}.`));
      else if (event === STATE || event === ERROR || (event === REPLY && payload.status !== 'ok'))
        resolve(payload.state);
    }
    const end = (): void => resolve(undefined);
    connection = host.connect(
      { send, buffered: 0, close: end, destroy: end, isTransient: true },
      headers,
      false,
    );
    connection.receive(encodeFrame({ joinRef: '1', ref: '1', topic, event: JOIN, payload: params }));
  });
  try {
    return host.stopping ? undefined : await withinTime(PATIENCE_MS, state);
  } finally {
    connection?.closed();
  }
}
