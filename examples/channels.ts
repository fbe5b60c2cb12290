import chat from './chat/channels.ts';
import context from './context/channels.ts';
import counter from './counter/channels.ts';
import crm from './crm/channels.ts';
import shop from './shop/channels.ts';
import todo from './todo/channels.ts';
import uploads from './uploads/channels.ts';

export default { ...todo, ...counter, ...chat, ...context, ...crm, ...shop, ...uploads };

// The CRM's first join waits for PGlite's first start.
export const options = { limits: { handlerMs: 60_000 } };
