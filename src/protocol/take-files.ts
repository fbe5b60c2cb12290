import { isPlain, isRecord } from './json.ts';
import { FILE_PLACES, isPickedFiles, type FilePlace } from './nested-files.ts';

export interface Attachment {
  field: string;
  inList: boolean;
  file: File;
  /** How many of its bytes have been sent. */
  loaded: number;
}

const toFile = (blob: Blob): File =>
  blob instanceof File ? blob : new File([blob], 'blob', { type: blob.type });

const toList = (value: unknown): unknown => (isPickedFiles(value) ? [...value] : value);

const isFileList = (value: unknown): value is Blob[] =>
  Array.isArray(value) && value.length > 0 && value.every((item) => item instanceof Blob);

/** Parts a payload into its files and the JSON that is left. Throws if it cannot be sent. */
export function takeFiles(payload: object): { files: Attachment[]; rest: object } {
  if (!isRecord(payload) || !isPlain(payload))
    throw new Error('Give the file a name, as in { photo: file }.');
  const files: Attachment[] = [];
  const places: FilePlace[] = [];

  function attach(field: string, blob: Blob, inList = false): void {
    files.push({ field, inList, file: toFile(blob), loaded: 0 });
  }

  function withoutFiles(given: unknown, path: string[]): unknown {
    const value = toList(given);
    if (value instanceof Blob) {
      const field = path.join('.');
      if (Object.hasOwn(payload, field) || files.some((other) => other.field === field))
        throw new Error(`Two values are named "${field}". Rename one of them.`);
      attach(field, value);
      places.push([field, path]);
      return null;
    }
    if (Array.isArray(value)) return value.map((item, index) => withoutFiles(item, [...path, String(index)]));
    if (!isPlain(value)) return value;
    return Object.fromEntries(
      Object.entries(value).map(([key, item]) => [key, withoutFiles(item, [...path, key])]),
    );
  }

  // Throws if the payload contains itself.
  JSON.stringify(payload);
  const rest: [string, unknown][] = [];
  for (const [field, given] of Object.entries(payload)) {
    const value = toList(given);
    if (value instanceof Blob) attach(field, value);
    else if (isFileList(value)) value.forEach((blob) => attach(field, blob, true));
    else rest.push([field, withoutFiles(value, [field])]);
  }
  if (places.length) rest.push([FILE_PLACES, places]);
  return { files, rest: Object.fromEntries(rest) };
}
