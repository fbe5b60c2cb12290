import { readFile } from 'node:fs/promises';

/** The page's import map names these paths. */
const LIBRARIES = new Map([
  ['/libraries/marked.js', import.meta.resolve('marked')],
  ['/libraries/dompurify.js', import.meta.resolve('dompurify')],
]);

/** Serves the page's libraries from wherever npm put them, and passes every other request on. */
export async function serveLibrary(request: Request): Promise<Response | undefined> {
  const file = LIBRARIES.get(new URL(request.url).pathname);
  if (!file) return undefined;
  const headers = { 'content-type': 'text/javascript; charset=utf-8' };
  return new Response(await readFile(new URL(file), 'utf8'), { headers });
}
