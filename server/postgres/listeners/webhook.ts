import { createHash, createHmac } from 'node:crypto';
import type { ChangeHandler } from './listener.ts';

export interface WebhookOptions {
  url: string;
  /** `whsec_` and then 24 to 64 random bytes in base64. With several, each signs, for changing to a new one. */
  secret: string | string[];
  /** The default is 15 s. */
  timeoutMs?: number;
}

function keyOf(secret: unknown): Buffer {
  const key = Buffer.from(/^whsec_([A-Za-z0-9+/]+=*)$/.exec(String(secret))?.[1] ?? '', 'base64');
  if (key.length >= 24) return key;
  throw new TypeError(
    'A webhook secret is whsec_ and then at least 24 random bytes in base64. Make one with: echo whsec_$(openssl rand -base64 32)',
  );
}

/** A handler for `db.onChange` that posts the changes, signed as Standard Webhooks says. Only a 2xx counts as delivered. */
export function webhook({ url, secret, timeoutMs = 15_000 }: WebhookOptions): ChangeHandler {
  const target = URL.canParse(url) ? new URL(url) : undefined;
  if (!target || !/^https?:$/.test(target.protocol) || target.username || target.password) {
    throw new TypeError('Give the webhook an http(s) url, without a user name or password in it.');
  }
  const keys = (Array.isArray(secret) && secret.length ? secret : [secret]).map(keyOf);

  return async (changes, { listener, signal }) => {
    const { id: firstId, time } = changes[0]!;
    const id = `msg_${createHash('sha256')
      .update(JSON.stringify([listener, firstId, time]))
      .digest('hex')
      .slice(0, 32)}`;
    const timestamp = String(Math.floor(Date.now() / 1000));
    const body = JSON.stringify({ type: 'database.changed', timestamp: time, data: { changes } });
    const signatures = keys.map(
      (key) => `v1,${createHmac('sha256', key).update(`${id}.${timestamp}.${body}`).digest('base64')}`,
    );

    const stop = new AbortController();
    const timer = setTimeout(() => stop.abort(new Error(`no answer within ${timeoutMs} ms`)), timeoutMs);
    signal.addEventListener('abort', () => stop.abort());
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
      if (!ok)
        throw new Error(
          status >= 300 && status < 400
            ? `status ${status}, a redirect, which is not followed. Give the final url`
            : `status ${status}`,
        );
    } catch (error) {
      // Only the host, since a webhook's path is often a secret.
      const { message, cause } = error as Error;
      throw new Error(
        `The webhook to ${target.host} failed: ${(cause as Error | undefined)?.message ?? message}.`,
        { cause: error },
      );
    } finally {
      clearTimeout(timer);
    }
  };
}
