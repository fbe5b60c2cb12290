import type { LiveServer } from 'live-template-kit/server';
import { endSession, SESSION_MS, startSession } from './sessions.ts';
import { checkPassword } from './users.ts';

const MAX_FORM_BYTES = 4_096;

/** A browser sends cookies with other sites' forms too. Only `Origin` tells whose form it was. */
function isFromOwnPage({ headers, url }: Request): boolean {
  const origin = headers.get('origin') ?? '';
  return URL.canParse(origin) && new URL(origin).host === new URL(url).host;
}

const sessionIdOf = ({ headers }: Request): string | undefined =>
  /(?:^|;\s*)sid=([\w-]+)/.exec(headers.get('cookie') ?? '')?.[1];

function sessionCookie({ headers }: Request, id: string, ms: number): string {
  // Behind a proxy that ends TLS, the request is plain HTTP. The page's origin still says https.
  const secure = headers.get('origin')?.startsWith('https:') ? '; Secure' : '';
  return `sid=${id}; Path=/; Max-Age=${ms / 1000}; HttpOnly; SameSite=Lax${secure}`;
}

/** The target is never taken from the request, so no link can send a visitor on to another site. */
const redirect = (location: string, headers: Record<string, string> = {}): Response =>
  new Response(null, { status: 303, headers: { location, ...headers } });

/** Ends the browser's session, and clears each tab that shows it. */
function endVisit(request: Request, live: LiveServer): void {
  const user = endSession(sessionIdOf(request));
  if (user) live.disconnect(user.id);
}

/** On a public site, also limit how often one address may try this. */
async function signIn(request: Request, live: LiveServer, home: string): Promise<Response> {
  if (Number(request.headers.get('content-length') ?? Infinity) > MAX_FORM_BYTES) {
    return new Response(`Send a form of at most ${MAX_FORM_BYTES} bytes, with its length.`, { status: 413 });
  }
  const form = new URLSearchParams(await request.text());
  const user = await checkPassword(form.get('name') ?? '', form.get('password') ?? '');
  if (!user) return redirect(`${home}#wrong-password`);
  endVisit(request, live);
  return redirect(home, { 'set-cookie': sessionCookie(request, startSession(user), SESSION_MS) });
}

function signOut(request: Request, live: LiveServer, home: string): Response {
  endVisit(request, live);
  return redirect(home, { 'set-cookie': sessionCookie(request, '', 0) });
}

/** Answers the two forms of the page at `home`, and passes every other request on. */
export function accountRoutes(home: string) {
  const routes = new Map<string, typeof signIn | typeof signOut>([
    [`${home}sign-in`, signIn],
    [`${home}sign-out`, signOut],
  ]);
  return (request: Request, live: LiveServer) => {
    const route = routes.get(new URL(request.url).pathname);
    if (!route || request.method !== 'POST') return undefined;
    if (!isFromOwnPage(request)) return new Response('This form is from another site.', { status: 403 });
    return route(request, live, home);
  };
}
