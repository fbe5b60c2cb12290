import { isObject } from '../../src/protocol/json.ts';

/** Phoenix echoes a ref as it came, and some clients count with numbers. */
export type Ref = string | number | null;

export interface Frame {
  joinRef: Ref;
  ref: Ref;
  topic: string;
  event: string;
  payload: unknown;
  /** The length of its text. */
  size: number;
}

const LONGEST_NAME = 255;

const isName = (value: unknown): value is string => typeof value === 'string' && value.length <= LONGEST_NAME;
const isRef = (value: unknown): value is Ref => value === null || Number.isFinite(value) || isName(value);

/** Reads a Phoenix v2 frame. Anything else gives `undefined`. */
export function decodeFrame(text: string): Frame | undefined {
  let parts: unknown;
  try {
    parts = JSON.parse(text);
  } catch {
    return undefined;
  }
  if (!Array.isArray(parts) || parts.length !== 5) return undefined;
  const [joinRef, ref, topic, event, payload] = parts as unknown[];
  // Names may be too long here: the connection refuses those with a reason.
  if (!isRef(joinRef) || !isRef(ref) || typeof topic !== 'string' || typeof event !== 'string')
    return undefined;
  return { joinRef, ref, topic, event, payload, size: text.length };
}

export const encodeFrame = ({ joinRef, ref, topic, event, payload }: Omit<Frame, 'size'>): string =>
  JSON.stringify([joinRef, ref, topic, event, payload]);

/** Why a frame must not reach a channel, if it must not. */
export function findFault({ topic, event, payload }: Frame, maxDepth: number): string | undefined {
  if (!isName(topic) || !isName(event))
    return `Topics and event names can have ${LONGEST_NAME} characters at most.`;
  let level = isObject(payload) ? [payload] : [];
  for (let depth = 1; level.length; depth++) {
    if (depth > maxDepth) return `The payload is nested more than ${maxDepth} levels deep. Flatten it.`;
    if (level.some((value) => Object.hasOwn(value, '__proto__'))) {
      return 'The payload has a key named "__proto__". Rename it.';
    }
    level = level.flatMap((value) => Object.values(value).filter(isObject));
  }
  return undefined;
}
