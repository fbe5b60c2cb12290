export {
  channel,
  type AuthorizeContext,
  type Channel,
  type Channels,
  type Context,
  type Middleware,
  type Migration,
  type Place,
  type RoomContext,
} from './channel.ts';
export type { Logger } from './common/log.ts';
export type { Limits } from './common/settings.ts';
export { createServer, type LiveServer, type ServerOptions } from './http/create-server.ts';
export { plain } from './state/plain.ts';
