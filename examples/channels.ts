import chat from './chat/channels.ts';
import context from './context/channels.ts';
import counter from './counter/channels.ts';
import crm from './crm/channels.ts';
import todo from './todo/channels.ts';

export default { ...todo, ...counter, ...chat, ...context, ...crm };
