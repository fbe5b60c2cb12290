import type { ServerResponse } from 'node:http';
import type { Host, Observer, Plugin } from '../../core/plugin.ts';
import type { Dependency } from '../../dependencies.ts';
import { isRead, unreachableOf } from '../health/index.ts';

const HANDLER_SECONDS = [0.0001, 0.001, 0.005, 0.025, 0.1, 0.5, 2.5, 10, Infinity];

/** The outcomes that a guard causes, as opposed to a handler. */
const REFUSALS = new Set(['busy', 'bad-payload', 'unknown-event']);

type Samples = [suffix: string, value: number][];

const count = (counts: Map<string, number>, label: string): void =>
  void counts.set(label, (counts.get(label) ?? 0) + 1);

/** Counts for Prometheus. Every label is a word of ours, so a client cannot add a series. */
class Metrics implements Observer {
  readonly #events = new Map([['{outcome="ok"}', 0]]);
  readonly #refusals = new Map<string, number>();
  readonly #bytes = { in: 0, out: 0 };
  readonly #buckets = HANDLER_SECONDS.map(() => 0);
  #handlerSeconds = 0;

  onHandled(ms: number): void {
    this.#handlerSeconds += ms / 1000;
    HANDLER_SECONDS.forEach((bound, index) => ms / 1000 <= bound && this.#buckets[index]!++);
  }

  onAnswer(outcome: string): void {
    count(this.#events, `{outcome="${outcome}"}`);
    if (REFUSALS.has(outcome)) this.onRefusal('event', outcome);
  }

  onRefusal(what: string, reason: string): void {
    count(this.#refusals, `{what="${what}",reason="${reason}"}`);
  }

  onFrame(direction: 'in' | 'out', text: string): void {
    this.#bytes[direction] += Buffer.byteLength(text);
  }

  serve(host: Host, unreachable: number, response: ServerResponse): void {
    const { connections, visitors, waiting, rooms } = host.counts();
    const histogram: Samples = [
      ...HANDLER_SECONDS.map((bound, index): Samples[0] => [
        `_bucket{le="${bound < Infinity ? bound : '+Inf'}"}`,
        this.#buckets[index]!,
      ]),
      ['_sum', this.#handlerSeconds],
      ['_count', this.#buckets.at(-1)!],
    ];
    const families: [name: string, type: string, help: string, Samples][] = [
      ['connections', 'gauge', 'Open sockets and long-poll sessions.', [['', connections]]],
      ['visitors', 'gauge', 'Visitors, with those who are waiting to resume.', [['', visitors]]],
      ['visitors_waiting', 'gauge', 'Visitors who are waiting to resume.', [['', waiting]]],
      ['rooms', 'gauge', 'Open rooms.', [['', rooms]]],
      ['unreachable', 'gauge', 'How many of Postgres and Redis cannot be reached.', [['', unreachable]]],
      ['events_total', 'counter', 'Answered events.', [...this.#events]],
      ['refusals_total', 'counter', 'Connections, joins and events that were refused.', [...this.#refusals]],
      [
        'frame_bytes_total',
        'counter',
        'Bytes of frames.',
        Object.entries(this.#bytes).map(([way, bytes]) => [`{direction="${way}"}`, bytes]),
      ],
      ['handler_seconds', 'histogram', 'Time in handlers and hooks.', histogram],
    ];
    const lines = families.flatMap(([short, type, help, samples]) => {
      const name = `live_template_${short}`;
      return [
        `# HELP ${name} ${help}`,
        `# TYPE ${name} ${type}`,
        ...samples.map(([suffix, value]) => `${name}${suffix} ${value}`),
      ];
    });
    response.writeHead(200, {
      'content-type': 'text/plain; version=0.0.4; charset=utf-8',
      'cache-control': 'no-store',
    });
    response.end(`${lines.join('\n')}\n`);
  }
}

/** Serves counts for Prometheus at `/metrics`. */
export function metrics(host: Host, cluster: Dependency | undefined): Plugin {
  const observer = new Metrics();
  return {
    observer,
    serve(path, request, response) {
      if (path !== '/metrics' || !isRead(request)) return false;
      observer.serve(host, unreachableOf(cluster).length, response);
      return true;
    },
  };
}
