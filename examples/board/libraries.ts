import { readFile } from 'node:fs/promises';

const SORTABLE = new URL(import.meta.resolve('sortablejs/modular/sortable.esm.js'));

/** Serves SortableJS at the path in the page's import map. */
export function serveSortable(request: Request): Promise<Response> | undefined {
  if (new URL(request.url).pathname !== '/libraries/sortable.js') return undefined;
  const headers = { 'content-type': 'text/javascript; charset=utf-8' };
  return readFile(SORTABLE, 'utf8').then((source) => new Response(source, { headers }));
}
