import { isPlain } from './json.ts';

/** The key under which a payload says where its nested files belong. An upload itself knows only flat fields. */
export const FILE_PLACES = '$files';

/** The field that a file was uploaded as, and the keys that lead to the `null` that stands in for it. */
export type FilePlace = [field: string, path: string[]];

/** Node, where the test client runs, has no `FileList`. */
export const isPickedFiles = (value: unknown): value is FileList =>
  typeof FileList !== 'undefined' && value instanceof FileList;

export function holdsFile(payload: unknown): boolean {
  // A set visits what is added to it on the way, and only once, so a payload may contain itself.
  const values = new Set([payload]);
  for (const value of values) {
    if (value instanceof Blob || isPickedFiles(value)) return true;
    if (isPlain(value)) for (const inner of Object.values(value)) values.add(inner);
  }
  return false;
}
