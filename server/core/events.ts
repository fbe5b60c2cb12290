import type { StandardSchemaV1 } from '@standard-schema/spec';
import { getOwn, isObject, setOwn } from '../../src/protocol/json.ts';
import type { FieldErrors } from '../../src/protocol/wire.ts';
import { quote, Refusal, reject } from '../common/failure.ts';
import type { AnyContext, Call } from './plugin.ts';
import type { Route } from './topics.ts';

type Handle = (payload: unknown, context: AnyContext) => unknown;
type Definition = Handle | { schema?: StandardSchemaV1; handle: Handle };

function rejectIssues(issues: readonly StandardSchemaV1.Issue[]): never {
  const errors: FieldErrors = {};
  let summary: string | undefined;
  for (const { path = [], message } of issues) {
    const field = Array.from(path, (step) => String(isObject(step) ? step.key : step)).join('.');
    if (!field) summary ??= message;
    else if (!Object.hasOwn(errors, field)) setOwn(errors, field, message);
  }
  reject(summary ?? 'Some fields are not valid', errors);
}

/** Finds a client's event, checks its payload, and runs it. */
export function handleEvent({ channel, extensions }: Route, call: Call): unknown {
  const { name, payload, context } = call;
  for (const extension of extensions) {
    const handler = getOwn(extension.events, name);
    if (handler) return handler(call);
  }
  const event = getOwn(channel.events as Record<string, Definition> | undefined, name);
  if (!event)
    throw new Refusal('unknown-event', `There is no event ${quote(name)}. Add it to the channel's events.`);
  if (typeof event === 'function') return event.call(channel.events, payload, context);
  if (!event.schema) return event.handle(payload, context);
  return Promise.resolve(event.schema['~standard'].validate(payload)).then((result) =>
    result.issues ? rejectIssues(result.issues) : event.handle(result.value, context),
  );
}
