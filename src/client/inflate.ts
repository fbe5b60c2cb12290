const FORMAT = 'deflate-raw';

/** Older browsers lack `DecompressionStream`, or this format of it. */
export function canInflate(): boolean {
  try {
    new DecompressionStream(FORMAT);
    return true;
  } catch {
    return false;
  }
}

export const inflate = (bytes: ReadableStream<BufferSource>): Promise<string> =>
  new Response(bytes.pipeThrough(new DecompressionStream(FORMAT))).text();
