import type { IncomingHttpHeaders } from 'node:http';
import { OFFER } from '../../src/protocol/wire.ts';
import type { Transport } from '../core/link.ts';
import type { Endpoint } from '../core/plugin.ts';

/** How a transport hands a new client to the core. */
export type Connect = (transport: Transport, headers: IncomingHttpHeaders, offered: boolean) => Endpoint;

/** What a client says in the query of the socket's URL. */
export interface Handshake {
  isKnownVersion: boolean;
  /** The client asked for event ids, answers and resume. */
  offered: boolean;
  /** Names a long-poll session. */
  token: string | undefined;
}

/** The versions that Phoenix lets connect. A client that then sends version 1 frames is told to use version 2. */
const KNOWN_VERSION = /^[12]\.0\.\d+$/;

export function readHandshake({ searchParams }: URL): Handshake {
  // The phoenix client puts its own parameters after the app's, which may have the same names.
  const last = (name: string): string | undefined => searchParams.getAll(name).at(-1);
  const version = last('vsn');
  return {
    isKnownVersion: version === undefined || KNOWN_VERSION.test(version),
    offered: searchParams.has(OFFER),
    token: last('token'),
  };
}
