import type { LiveServer } from 'live-template-kit/server';
import account from './account/channels.ts';
import { accountRoutes } from './account/routes.ts';
import assistant from './assistant/channels.ts';
import { serveLibrary } from './assistant/libraries.ts';
import board from './board/channels.ts';
import { serveSortable } from './board/libraries.ts';
import chat from './chat/channels.ts';
import comments from './comments/channels.ts';
import context from './context/channels.ts';
import counter from './counter/channels.ts';
import crm from './crm/channels.ts';
import shop from './shop/channels.ts';
import todo from './todo/channels.ts';
import uploads from './uploads/channels.ts';

export default {
  ...todo,
  ...counter,
  ...chat,
  ...context,
  ...crm,
  ...shop,
  ...uploads,
  ...account,
  ...assistant,
  ...board,
  ...comments,
};

const serveAccount = accountRoutes('/examples/account/');

export const options = {
  fetch: (request: Request, live: LiveServer) =>
    serveAccount(request, live) ?? serveSortable(request) ?? serveLibrary(request),
  // The CRM's first join waits for PGlite's first start.
  limits: { handlerMs: 60_000 },
};
