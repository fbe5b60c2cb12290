import type { ReadContext, Unchecked } from '../channel.ts';
import { reject } from '../common/failure.ts';
import type { ViewData, Viewer } from '../core/plugin.ts';

type Compute<T> = (channel: ViewData['channel'], context: ReadContext<Unchecked, Unchecked, Unchecked>) => T;

/** The result of a channel's `queries` or `presence`, which is asked for again only when what it read has changed. */
export class Derived<T> {
  #last: { data: ViewData; readShared: boolean; result: T } | undefined;

  constructor(
    private readonly viewer: Viewer,
    private readonly compute: Compute<T>,
  ) {}

  from(data: ViewData): T {
    const { channel, shared, state, locals, params } = data;
    const last = this.#last;
    const isSameVisitor =
      last?.data.channel === channel && last.data.state === state && last.data.locals === locals;
    if (isSameVisitor && (!last.readShared || last.data.shared === shared)) return last.result;
    let readShared = false;
    const result = this.compute(channel, {
      topic: this.viewer.topic,
      match: { ...this.viewer.match },
      params,
      state: state.value,
      locals,
      reject,
      get shared() {
        readShared = true;
        return shared.value;
      },
    });
    this.#last = { data, readShared, result };
    return result;
  }
}
