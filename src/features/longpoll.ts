import { LongPoll } from 'phoenix';
import { COMPRESSED_TYPE, SLOWEST_BYTES_PER_MS } from '../protocol/compression.ts';
import { inflate } from '../client/inflate.ts';

/** A server answers a poll within 10 s, even if it has nothing to say. */
const SILENCE_MS = 20_000;

/** What phoenix's types leave out. */
interface PollInternals {
  token: string | null;
  /** phoenix aborts and forgets these when it closes. */
  reqs: Set<{ req: AbortController }>;
  endpointURL(): string;
}

const OpenPoll = LongPoll as unknown as new (endpoint: string) => PollInternals;

/** Long polling that reads compressed answers, and limits the silence in a request instead of its whole time. */
export class PatientPoll extends OpenPoll {
  /** phoenix makes each request with this. An answer of `undefined` tells it that the request failed. */
  async ajax(
    method: string,
    headers: Record<string, string>,
    body: string | null,
    onTimeout: () => void,
    onAnswer: (answer: unknown) => void,
  ): Promise<void> {
    const request = { req: new AbortController() };
    let timer: ReturnType<typeof setTimeout> | undefined;
    const wait = (ms: number): void => {
      clearTimeout(timer);
      timer = setTimeout(onTimeout, ms);
    };
    this.reqs.add(request);
    wait(SILENCE_MS + new Blob([body ?? '']).size / SLOWEST_BYTES_PER_MS);
    const answer = await fetch(this.endpointURL(), { method, headers, body, signal: request.req.signal })
      .then((response) => this.#read(response, () => wait(SILENCE_MS)))
      .catch(() => undefined);
    clearTimeout(timer);
    if (this.reqs.delete(request)) onAnswer(answer);
  }

  async #read(response: Response, onProgress: () => void): Promise<unknown> {
    onProgress();
    const bytes = response.body!.pipeThrough(
      new TransformStream<BufferSource, BufferSource>({
        transform(chunk, output) {
          onProgress();
          output.enqueue(chunk);
        },
      }),
    );
    if (response.headers.get('content-type') !== COMPRESSED_TYPE) return new Response(bytes).json();
    return { status: 200, token: this.token, messages: (await inflate(bytes)).split('\n') };
  }
}
