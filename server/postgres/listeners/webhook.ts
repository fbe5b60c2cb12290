import { createHash, createHmac } from 'node:crypto';
import { onAbort } from '../../common/waiting.ts';
import type { Change } from './filter.ts';
import type { ChangeHandler } from './listener.ts';

export interface WebhookOptions {
  url: string;
  /** `whsec_` and then 24 to 64 random bytes in base64. With several, each signs, for changing to a new one. */
  secret: string | string[];
  /** The default is 15 s. */
  timeoutMs?: number;
  /** A larger list of changes is sent in parts. A single change that is larger is sent alone. */
  maxBytes?: number;
}

function keyOf(secret: unknown): Buffer {
  const key = Buffer.from(/^whsec_([A-Za-z0-9+/]+=*)$/.exec(String(secret))?.[1] ?? '', 'base64');
  if (key.length >= 24) return key;
  throw new TypeError(
    'A webhook secret is whsec_ and then at least 24 random bytes in base64. Make one with: echo whsec_$(openssl rand -base64 32)',
  );
}

const bodyOf = (changes: Change[]): string =>
  JSON.stringify({ type: 'database.changed', timestamp: changes[0]!.time, data: { changes } });

const idOf = (...parts: string[]): string =>
  `msg_${createHash('sha256').update(JSON.stringify(parts)).digest('hex').slice(0, 32)}`;

function split(changes: Change[], maxBytes: number): Change[][] {
  if (maxBytes === Infinity) return [changes];
  const parts: Change[][] = [];
  let bytes = Infinity;
  for (const change of changes) {
    bytes += Buffer.byteLength(`,${JSON.stringify(change)}`);
    if (bytes <= maxBytes) parts.at(-1)!.push(change);
    else {
      parts.push([change]);
      bytes = Buffer.byteLength(bodyOf([change]));
    }
  }
  return parts;
}

function hintFor(status: number, bytes: number, maxBytes: number): string {
  if (status >= 300 && status < 400) return ', a redirect, which is not followed. Give the final url';
  if (bytes > maxBytes)
    return ` for one change of ${bytes} bytes, which is more than maxBytes. Leave its large columns out with the filter's columns`;
  return status === 413 ? ` for ${bytes} bytes. Set maxBytes to what the receiver takes` : '';
}

/** A handler for `db.onChange` that posts the changes, signed as Standard Webhooks says. Only a 2xx counts as delivered. */
export function webhook({
  url,
  secret,
  timeoutMs = 15_000,
  maxBytes = Infinity,
}: WebhookOptions): ChangeHandler {
  const target = URL.canParse(url) ? new URL(url) : undefined;
  if (!target || !/^https?:$/.test(target.protocol) || target.username || target.password) {
    throw new TypeError('Give the webhook an http(s) url, without a user name or password in it.');
  }
  if (typeof maxBytes !== 'number' || !(maxBytes >= 1))
    throw new TypeError('maxBytes is a number, 1 or more, as in { maxBytes: 1_000_000 }.');
  const keys = (Array.isArray(secret) && secret.length ? secret : [secret]).map(keyOf);

  const post = async (id: string, body: string, signal: AbortSignal): Promise<void> => {
    const timestamp = String(Math.floor(Date.now() / 1000));
    const signatures = keys.map(
      (key) => `v1,${createHmac('sha256', key).update(`${id}.${timestamp}.${body}`).digest('base64')}`,
    );

    const stop = new AbortController();
    const timer = setTimeout(() => stop.abort(new Error(`no answer within ${timeoutMs} ms`)), timeoutMs);
    const stopHearing = onAbort(signal, () => stop.abort());
    try {
      const {
        ok,
        status,
        body: answer,
      } = await fetch(target, {
        method: 'POST',
        headers: {
          'content-type': 'application/json',
          'webhook-id': id,
          'webhook-timestamp': timestamp,
          'webhook-signature': signatures.join(' '),
        },
        body,
        redirect: 'manual',
        signal: stop.signal,
      });
      await answer?.cancel();
      if (!ok) throw new Error(`status ${status}${hintFor(status, Buffer.byteLength(body), maxBytes)}`);
    } catch (error) {
      // Only the host, since a webhook's path is often a secret.
      const { message, cause } = error as Error;
      throw new Error(
        `The webhook to ${target.host} failed: ${(cause as Error | undefined)?.message ?? message}.`,
        { cause: error },
      );
    } finally {
      clearTimeout(timer);
      stopHearing();
    }
  };

  /** For each listener, the last part that was taken, so that another try goes on after it. */
  const lastTaken = new Map<string, string>();
  return async (changes, { listener, signal }) => {
    const parts = split(changes, maxBytes);
    // A part's id also names its end. Otherwise a receiver would take a longer part, under another maxBytes, for a repeat.
    const ids = parts.map((part) =>
      idOf(listener, part[0]!.id, part[0]!.time, ...(parts.length > 1 ? [part.at(-1)!.id] : [])),
    );
    for (let next = ids.indexOf(lastTaken.get(listener) ?? '') + 1; next < parts.length; next++) {
      await post(ids[next]!, bodyOf(parts[next]!), signal);
      lastTaken.set(listener, ids[next]!);
    }
    lastTaken.delete(listener);
  };
}
