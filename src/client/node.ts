import { WebSocket } from 'ws';
import { platform } from './sockets.ts';

platform.WebSocket = WebSocket as unknown as typeof platform.WebSocket;

export * from './index.ts';
