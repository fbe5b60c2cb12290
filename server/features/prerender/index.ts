import type { IncomingHttpHeaders } from 'node:http';
import type { Host } from '../../core/plugin.ts';
import { importPeer } from '../../peer.ts';

export interface PageRequest {
  /** The path and the query. */
  url?: string;
  headers: IncomingHttpHeaders;
}

/** Send all three. The headers keep one visitor's page from being cached for another. */
export interface RenderedPage {
  status: number;
  headers: Record<string, string>;
  html: string;
}

/** A quick look at a page's text, before anything is parsed or loaded. */
export const hasElementWith = (attribute: string, html: string): boolean =>
  new RegExp(`<live-template\\s(?:(?:[^>"']|"[^"]*"|'[^']*')*?\\s)?${attribute}[\\s=>]`, 'i').test(html);

const HEADERS = { 'content-type': 'text/html; charset=utf-8', 'cache-control': 'private, no-store' };

/** For any page. One that does not ask for it comes back as it is. */
export async function prerenderIfAsked(
  host: Host,
  html: string,
  request: PageRequest,
): Promise<RenderedPage> {
  if (hasElementWith('prerender', html)) return prerender(host, html, request);
  return { status: 200, headers: { ...HEADERS }, html };
}

/** Never fails: the worst result is the page as it was. */
export async function prerender(host: Host, html: string, request: PageRequest): Promise<RenderedPage> {
  const headers = { ...HEADERS };
  let status = 200;
  try {
    const { joinPage } = await importPeer('linkedom parse5', 'prerender', () => import('./page.ts'));
    const { pathname, search } = new URL(`http://site.invalid${request.url ?? '/'}`);
    const { page, fill } = await joinPage(
      host,
      html.replace(/^\uFEFF/, ''),
      pathname + search,
      request.headers,
    );
    // Two slashes would name another site.
    const location = page?.move && (page.move.away ?? page.url.replace(/^\/+/, '/') + page.move.hash);
    if (location && (page.move!.away || page.url !== pathname + search))
      return { status: 302, headers: { ...headers, location }, html: '' };
    if (page?.notFound) status = 404;
    return { status, headers, html: fill() };
  } catch (error) {
    host.log.warnOnce('prerender', `A page was served without prerendering. ${(error as Error).message}`);
    return { status, headers, html };
  }
}
