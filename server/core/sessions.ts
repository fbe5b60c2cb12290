import type { IncomingHttpHeaders } from 'node:http';
import { setImmediate } from 'node:timers';
import { isRecord } from '../../src/protocol/json.ts';
import { EXTRAS, UNAUTHORIZED, type Agreement, type JoinExtras } from '../../src/protocol/wire.ts';
import type { Unchecked } from '../channel.ts';
import { Refusal, reject } from '../common/failure.ts';
import { newToken } from '../common/token.ts';
import { authorize, isSameVisitor, type Credentials } from './identity.ts';
import type { Link } from './link.ts';
import type { Rooms } from './rooms.ts';
import type { Services } from './services.ts';
import type { Route } from './topics.ts';
import { Visitor, type Registry } from './visitor.ts';

export interface JoinRequest {
  readonly link: Link;
  readonly route: Route;
  readonly payload: Unchecked;
  readonly headers: IncomingHttpHeaders;
  /** Which of our additions to the wire the client asks for. See `OFFER`. */
  readonly offer: number;
}

/** The WebSocket close code after `disconnect`. Phoenix clients open a new socket after any code but 1000. */
const DISCONNECTED = 4000;

/** Decides which visitor a join is, and keeps those who lost their link until they resume or their time is up. */
export class Sessions implements Registry {
  /** No visitor is admitted once it is set. */
  isClosed = false;
  readonly #byToken = new Map<unknown, Visitor>();
  readonly #waiting = new Map<Visitor, () => void>();
  /** For each `authorize` that is running, the identities that were disconnected since it began. */
  readonly #disconnectedMeanwhile = new Set<Set<string | undefined>>();

  constructor(
    private readonly services: Pick<Services, 'limits' | 'log' | 'clock'>,
    private readonly rooms: Rooms,
    private readonly version: string | undefined,
  ) {}

  get waiting(): number {
    return this.#waiting.size;
  }

  /** Authorizes a join, and gives its link a visitor. `accept` is called before anything is sent on the link. */
  async join(request: JoinRequest, accept: (visitor: Visitor, agreement?: Agreement) => void): Promise<void> {
    const { link, route, payload, headers, offer } = request;
    const { [EXTRAS]: given, ...params } = payload as Record<string, unknown>;
    const join = { topic: link.topic, match: { ...route.match }, params, reject };
    const disconnected = new Set<string | undefined>();
    this.#disconnectedMeanwhile.add(disconnected);
    const credentials = await authorize(route.channel, join, headers, this.services.limits.handlerMs).finally(
      () => this.#disconnectedMeanwhile.delete(disconnected),
    );
    // What `authorize` found may be from before the sign-out.
    if (disconnected.has(credentials.identity)) throw new Refusal('refused', UNAUTHORIZED);
    if (!link.isOpen || this.isClosed) return;

    const extras: JoinExtras = offer && isRecord(given) ? given : {};
    const visitor = this.#visitorFor(request, extras, params, credentials);
    visitor.attach(link, offer, extras.revision);
    const { token: session } = visitor;
    if (!session) return accept(visitor);
    this.#byToken.set(session, visitor);
    const resumed = session === extras.resume;
    if (resumed) visitor.resumes++;
    const { frameBytes } = this.services.limits;
    accept(visitor, {
      session,
      resumed,
      frameBytes,
      identity: credentials.identity,
      isUnnamed: (visitor.history && credentials.isUnnamed) || undefined,
      revision: visitor.history?.revision,
      version: visitor.history && this.version,
    });
  }

  #visitorFor(
    { link, route, offer }: JoinRequest,
    extras: JoinExtras,
    params: Unchecked,
    credentials: Credentials,
  ): Visitor {
    const former = this.#byToken.get(extras.resume);
    const isSameTopic = former?.room.topic === link.topic;
    if (isSameTopic && isSameVisitor(former.credentials, credentials)) {
      this.#stopWaiting(former);
      former.renew(params, credentials);
      return former;
    }
    const room = this.rooms.roomFor(link.topic, route);
    // A token from another server is kept if the room's store knows which of its events have run.
    const keepsToken =
      !former && extras.identity === credentials.identity && room.store.remembers(extras.resume);
    const token = keepsToken ? extras.resume : offer ? newToken() : undefined;
    if (isSameTopic) {
      void former.end();
      if (!route.channel.identity) {
        this.services.log.warnOnce(
          'identity',
          'A visitor came back and started anew, because authorize gave another result or other locals than before. To decide this yourself, give the channel identity, as in identity: ({ locals }) => locals.user.id.',
        );
      }
    }
    return new Visitor(room, params, credentials, token, this);
  }

  /** The visitor's link is gone, and they did not say that they were leaving. */
  suspend(visitor: Visitor): void {
    const { clock, limits } = this.services;
    visitor.detach();
    if (this.#byToken.get(visitor.token) !== visitor) return void visitor.end();
    this.#stopWaiting(visitor);
    this.#waiting.set(
      visitor,
      clock.after(limits.resumeMs, () => visitor.end()),
    );
    if (this.#waiting.size > limits.waitingVisitors) void this.#waiting.keys().next().value!.end();
  }

  forget(visitor: Visitor): void {
    this.#stopWaiting(visitor);
    if (this.#byToken.get(visitor.token) === visitor) this.#byToken.delete(visitor.token);
  }

  #stopWaiting(visitor: Visitor): void {
    this.#waiting.get(visitor)?.();
    this.#waiting.delete(visitor);
  }

  disconnectIdentity(identityHash: string): void {
    for (const disconnected of this.#disconnectedMeanwhile) disconnected.add(identityHash);
    this.disconnect(this.rooms.visitors.filter(({ credentials }) => credentials.identity === identityHash));
  }

  /** Ends visitors at once, and closes their sockets, so that their next join comes with today's cookies. */
  disconnect(visitors: Visitor[]): void {
    for (const visitor of visitors) {
      visitor.isDisconnected = true;
      visitor.tasks.close();
      this.forget(visitor);
    }
    // Not yet, so that the event which called `disconnect` is answered first.
    setImmediate(() => {
      const connections = new Set(visitors.flatMap(({ sync }) => sync?.link.connection ?? []));
      for (const visitor of visitors) {
        visitor.sync?.dismiss({ received: visitor.dispatcher.lastStarted, disconnected: true });
        void visitor.end();
      }
      for (const connection of connections) connection.close(DISCONNECTED, 'Disconnected');
    });
  }
}
