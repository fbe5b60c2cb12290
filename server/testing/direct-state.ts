import type { IncomingHttpHeaders } from 'node:http';
import { stringifyCookie } from 'cookie';
import { LiveState } from '../../src/client/live-state.ts';
import { refusal, type Member, type Membership } from '../../src/client/membership.ts';
import {
  CLOSE,
  EXTRAS,
  JOIN,
  LEAVE,
  OFFER_DELTAS,
  REJOIN,
  REPLY,
  URL_PARAM,
  type Page,
  type Agreement,
  type Farewell,
} from '../../src/protocol/wire.ts';
import type { Unchecked } from '../channel.ts';
import { decodeFrame, encodeFrame } from '../core/frames.ts';
import type { Endpoint, Host } from '../core/plugin.ts';

/** What a visitor's browser sends with a join. */
export interface JoinRequest {
  params?: Unchecked;
  headers?: IncomingHttpHeaders;
  cookies?: Record<string, string>;
}

/** The real client, with calls in place of its socket. It joins again only when told to. */
export class DirectState extends LiveState {
  #member: Member | undefined;
  #connection: Endpoint | undefined;
  #agreement: Agreement | undefined;

  constructor(
    private readonly host: Host,
    private readonly topic: string,
    private readonly url: string | undefined,
    public request: JoinRequest,
  ) {
    super({ url: 'ws://direct', topic });
  }

  protected override join(member: Member): Membership {
    this.#member = member;
    const agreement = (): Agreement | undefined => this.#agreement;
    const membership: Pick<Membership, 'agreement' | 'tries' | 'send' | 'retry' | 'leave'> = {
      get agreement() {
        return agreement();
      },
      tries: 0,
      send: (event, payload, ref) => this.#send(event, payload, ref),
      retry: (error, farewell) => this.cut(error, farewell),
      leave: () => {
        this.#send(LEAVE);
        this.cut();
      },
    };
    return membership as Membership;
  }

  #send(event: string, payload: unknown = {}, ref = 'own'): void {
    this.#connection?.receive(encodeFrame({ joinRef: 'join', ref, topic: this.topic, event, payload }));
  }

  #receive(text: string): void {
    const { ref, event, payload } = decodeFrame(text)!;
    if (event === REJOIN || event === CLOSE) this.cut(undefined, payload as Farewell);
    else if (event === REPLY && ref === 'join') {
      const { status, response } = payload as { status: string; response: Agreement & { reason?: string } };
      if (status !== 'ok') return this.cut(refusal(this.topic, response));
      this.#agreement = response;
      this.#member!.joined(response.resumed);
    } else this.#member!.received(event, payload, ref?.toString());
  }

  open(): void {
    if (this.#connection) return;
    const { params, headers = {}, cookies } = this.request;
    // As with a socket, a frame never arrives during the call that sent it.
    const send = (text: string): void =>
      queueMicrotask(() => this.#connection === connection && this.#receive(text));
    const end = (): void => queueMicrotask(() => this.#connection === connection && this.cut());
    const connection: Endpoint = this.host.connect(
      { send, buffered: 0, close: end, destroy: end },
      cookies ? { ...headers, cookie: stringifyCookie(cookies) } : headers,
      OFFER_DELTAS,
    );
    this.#connection = connection;
    const page = this.state?.$page as Page | undefined;
    this.#send(
      JOIN,
      {
        [URL_PARAM]: this.url,
        ...params,
        ...(page && { [URL_PARAM]: page.url }),
        [EXTRAS]: this.#agreement && {
          resume: this.#agreement.session,
          identity: this.#agreement.identity,
          revision: this.#member!.revision(),
        },
      },
      'join',
    );
  }

  cut(...reasons: Parameters<Member['lost']>): void {
    this.#connection?.closed();
    this.#connection = undefined;
    this.#member!.lost(...reasons);
  }
}
