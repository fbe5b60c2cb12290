import { isUtf8 } from 'node:buffer';

/** UTF-16 without a byte-order mark is valid UTF-8 too, but full of NULs. */
export const isText = (bytes: Buffer): boolean => isUtf8(bytes) && !bytes.includes(0);
