import type { IncomingHttpHeaders } from 'node:http';
import { COMPRESSION_OFFER } from '../../src/protocol/compression.ts';
import { NO_OFFER, OFFER, OFFER_RESUME } from '../../src/protocol/wire.ts';
import type { Transport } from '../core/link.ts';
import type { Endpoint } from '../core/plugin.ts';

/** How a transport hands a new client to the core. */
export type Connect = (transport: Transport, headers: IncomingHttpHeaders, offer: number) => Endpoint;

/** What a client says in the query of the socket's URL. */
export interface Handshake {
  isKnownVersion: boolean;
  /** Which of our additions to the wire the client asks for. See `OFFER`. */
  offer: number;
  /** The client can read compressed frames. */
  inflates: boolean;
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
    offer: searchParams.has(OFFER) ? Number(last(OFFER)) || OFFER_RESUME : NO_OFFER,
    inflates: searchParams.has(COMPRESSION_OFFER),
    token: last('token'),
  };
}
