/** The key under which a payload says where its nested files belong. An upload itself knows only flat fields. */
export const FILE_PLACES = '$files';

/** The field that a file was uploaded as, and the keys that lead to the `null` that stands in for it. */
export type FilePlace = [field: string, path: string[]];
