import type { Client, ClientConfig, PoolClient } from 'pg';

export const CONNECT_MS = 5_000;

/** A pooler would leave our name on its backend, for the next client that has none. */
export const clientConfig = (url: string, mayBePooled = false): ClientConfig => ({
  connectionString: url,
  connectionTimeoutMillis: CONNECT_MS,
  keepAlive: true,
  keepAliveInitialDelayMillis: 10_000,
  fallback_application_name: mayBePooled ? undefined : 'live-template',
});

/** `end` would wait for a server that may never answer. */
export const destroy = (client: Client | PoolClient): void => void client.connection.stream.destroy();
