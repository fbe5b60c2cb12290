/** The names and numbers of compressed frames and slow lines. docs/protocol.md describes them. */

/** A socket with this query parameter can read compressed frames and signs of life. */
export const COMPRESSION_OFFER = 'live_template_deflate';
/** The content type of a poll's answer that holds compressed frames, one on each line. */
export const COMPRESSED_TYPE = 'application/octet-stream';
/** Neither side can watch a long-poll body leave, so it gets the time that it would take at this speed. */
export const SLOWEST_BYTES_PER_MS = 2;
