/** Something outside the process that the server needs, as the health route shows it. */
export interface Dependency {
  readonly name: string;
  readonly reachable: boolean;
}

/** The databases that this process has open. Channels use them directly, so no server is told of them. */
export const dependencies = new Set<Dependency & { close(): Promise<void> }>();

/** Set by `serve --watch`, which runs the user's files again and again. They then get the same connection each time. */
export const reuse: { opened?: Map<string, Promise<unknown>> } = {};

export function openOrReuse<T>(key: string, open: () => Promise<T>): Promise<T> {
  const { opened } = reuse;
  if (!opened) return open();
  if (!opened.has(key)) {
    const opening = open();
    opened.set(key, opening);
    opening.catch(() => opened.delete(key));
  }
  return opened.get(key) as Promise<T>;
}
