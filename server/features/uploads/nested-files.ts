import { isPlain, isRecord, setOwn } from '../../../src/protocol/json.ts';
import { FILE_PLACES, type FilePlace } from '../../../src/protocol/nested-files.ts';
import { Refusal } from '../../common/failure.ts';

const MAX_STEPS = 64;

const isPlace = (place: unknown): place is FilePlace =>
  Array.isArray(place) &&
  typeof place[0] === 'string' &&
  Array.isArray(place[1]) &&
  place[1].length <= MAX_STEPS &&
  place[1].every((key) => typeof key === 'string');

const misplaced = (): Refusal =>
  new Refusal(
    'bad-payload',
    `Each entry of ${FILE_PLACES} must name an uploaded file, and a null to replace.`,
  );

/** A copy of `value` with the file at `path`. It only replaces a `null`, so a path can create nothing. */
function withFile(value: unknown, [key, ...rest]: string[], file: File): unknown {
  if (key === undefined && value === null) return file;
  if (key === undefined || !isPlain(value) || !Object.hasOwn(value, key)) throw misplaced();
  const inner = withFile(value[key], rest, file);
  const copy = Array.isArray(value) ? [...value] : { ...value };
  setOwn(copy, key, inner);
  return copy;
}

/** Moves uploaded files to where the page had them. */
export function nestFiles(payload: unknown): unknown {
  if (!isRecord(payload) || !Object.hasOwn(payload, FILE_PLACES)) return payload;
  // Without an upload, the key is the app's own.
  if (!Object.values(payload).some((value) => value instanceof File)) return payload;
  const { [FILE_PLACES]: places, ...fields } = payload;
  if (!Array.isArray(places) || !places.every(isPlace)) throw misplaced();

  let nested = fields;
  for (const [field, path] of places) {
    const { [field]: file, ...others } = nested;
    if (!(file instanceof File)) throw misplaced();
    nested = withFile(others, path, file) as typeof fields;
  }
  return nested;
}
