import { constants, deflateRawSync } from 'node:zlib';

/** A frame of fewer characters is sent as it is. */
export const COMPRESS_FROM = 8_192;

/** A part of this many characters is compressed by itself, whatever stands around it for each visitor. */
const LARGE_PART = 4_096;
/** Starting zlib costs more than a shorter text would gain. */
const SHORTEST_DEFLATED = 512;
const CACHED_CHARACTERS = 8_000_000;
const CACHE_MS = 5_000;

/** A sync flush ends on a whole byte and leaves the stream open, so that the results can be joined. */
const DEFLATE_OPTIONS = { level: 5, finishFlush: constants.Z_SYNC_FLUSH };
const STORED_HEADER_BYTES = 5;
/** An empty block that is marked as the last. */
const END_OF_STREAM = Buffer.from([0x03, 0x00]);

/** A block that is not compressed (RFC 1951, 3.2.4). */
function storedBlock(text: string): Buffer {
  const length = Buffer.byteLength(text);
  const block = Buffer.allocUnsafe(STORED_HEADER_BYTES + length);
  block[0] = 0;
  block.writeUInt16LE(length, 1);
  block.writeInt16LE(~length, 3);
  block.write(text, STORED_HEADER_BYTES);
  return block;
}

/**
 * Joins each run of small parts, since they compress well only together. The first part and the last two stay
 * apart: they hold the visitor's own refs and version, and would make a run differ from everyone else's.
 */
function toSegments(parts: readonly string[]): string[] {
  const segments: string[] = [];
  let run: string[] = [];
  for (const [index, part] of parts.entries()) {
    if (part.length >= LARGE_PART || index === 0 || index >= parts.length - 2) {
      if (run.length) segments.push(run.join(''));
      segments.push(part);
      run = [];
    } else run.push(part);
  }
  return segments;
}

/** Deflates frames. What the visitors of a room have in common is deflated for the first of them only. */
export class Compressor {
  /** Oldest use first. */
  readonly #cache = new Map<string, Buffer>();
  #characters = 0;
  #expiry: NodeJS.Timeout | undefined;

  /** One raw deflate stream of the frames, with a newline between two. Each frame is given in parts. */
  compress(frames: (readonly string[])[]): Buffer {
    const segments = frames.flatMap((parts, index) => [...(index ? ['\n'] : []), ...toSegments(parts)]);
    const blocks = segments.map((text) =>
      text.length < SHORTEST_DEFLATED ? storedBlock(text) : this.#deflate(text),
    );
    // The next visitor is likely to get the same, so it stays however large it is.
    const justUsed = segments.reduce((sum, text) => sum + text.length, 0);
    this.#trim(Math.max(CACHED_CHARACTERS, justUsed));
    return Buffer.concat([...blocks, END_OF_STREAM]);
  }

  #deflate(text: string): Buffer {
    // A copy, because zlib's result is a view that keeps a larger buffer alive.
    const deflated = this.#cache.get(text) ?? Buffer.from(deflateRawSync(text, DEFLATE_OPTIONS));
    if (!this.#cache.delete(text)) this.#characters += text.length;
    this.#cache.set(text, deflated);
    if (!this.#expiry) this.#expiry = setTimeout(() => this.#expire(), CACHE_MS).unref();
    return deflated;
  }

  #trim(characters: number): void {
    for (const text of this.#cache.keys()) {
      if (this.#characters <= characters) return;
      this.#cache.delete(text);
      this.#characters -= text.length;
    }
  }

  #expire(): void {
    this.#expiry = undefined;
    this.#trim(0);
  }
}
