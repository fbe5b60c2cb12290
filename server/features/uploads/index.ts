import type { IncomingMessage, ServerResponse } from 'node:http';
import { isRecord } from '../../../src/protocol/json.ts';
import { UPLOAD } from '../../../src/protocol/wire.ts';
import type { AnyChannel, Unchecked, UploadLimits } from '../../channel.ts';
import type { Call, ChannelExtension, Host, Plugin } from '../../core/plugin.ts';
import { checkFiles, checkLimits } from './checks.ts';
import { nestFiles } from './nested-files.ts';
import { serveUpload } from './route.ts';
import { UploadStore } from './store.ts';

const ROUTE = '/upload/';

/** Lets clients ask for a ticket, and gives an event that takes uploads the files that its ticket stands for. */
export class Uploads implements Plugin {
  readonly eventOptions = ['uploads'];
  readonly store: UploadStore;

  constructor(private readonly host: Pick<Host, 'limits' | 'log'>) {
    this.store = new UploadStore(host.limits);
  }

  extendChannel(channel: AnyChannel): ChannelExtension {
    const limits = new Map<string, UploadLimits>();
    for (const [name, event] of Object.entries(channel.events ?? {})) {
      if (!isRecord(event) || !event.uploads) continue;
      checkLimits(name, event.uploads);
      limits.set(name, event.uploads);
    }
    const issueTicket = ({ payload, context }: Call): void => {
      const request = payload as Unchecked;
      const event = String(request.event);
      context.reply(this.store.issue(context.topic, event, checkFiles(request, limits.get(event))));
    };
    const attachFiles = (call: Call, run: () => unknown): unknown => {
      const { kind, name, payload, context } = call;
      if (kind !== 'event' || !limits.has(name) || !isRecord(payload) || !Object.hasOwn(payload, UPLOAD))
        return run();
      const { [UPLOAD]: ticket, ...fields } = payload;
      return this.store.redeem(ticket, context.topic, name, (files) => {
        call.payload = nestFiles({ ...fields, ...files });
        return run();
      });
    };
    return { events: { [UPLOAD]: issueTicket }, around: limits.size ? attachFiles : undefined };
  }

  serve(path: string, request: IncomingMessage, response: ServerResponse): boolean {
    if (!path.startsWith(ROUTE)) return false;
    void serveUpload(this.store, this.host.log, path.slice(ROUTE.length), request, response);
    return true;
  }

  close(): Promise<void> {
    return this.store.close();
  }
}
