import type { FieldErrors } from '../../protocol/wire.ts';
import { pathOf } from './names.ts';

/** The longest of `paths` that is `path` or lies around it, as `tags` does around `tags.1`. */
function nearest(path: string, paths: { has(path: string): boolean }): string | undefined {
  const steps = path.split('.');
  while (steps.length && !paths.has(steps.join('.'))) steps.pop();
  return steps.length ? steps.join('.') : undefined;
}

/** One form's errors, and which of them the visitor is ready to see. Names may come in any spelling. */
export class FormErrors {
  isSubmitted = false;
  #messages = new Map<string, string>();
  #left = new Set<string>();

  leave(name: string): void {
    this.#left.add(pathOf(name));
  }

  /** Fields have got other names, as when a row above theirs goes. What is known of each goes with it. */
  rename(changes: [before: string, now: string][]): void {
    const moves = new Map(changes.map(([before, now]) => [pathOf(before), pathOf(now)]));
    const taken = new Set(moves.values());
    const follow = (path: string): string[] =>
      moves.has(path) ? [moves.get(path)!] : taken.has(path) ? [] : [path];
    this.#left = new Set([...this.#left].flatMap(follow));
    this.#messages = new Map(
      [...this.#messages].flatMap(([path, message]) => follow(path).map((now) => [now, message])),
    );
  }

  /** Takes the server's verdict on the fields with these names, or else on the whole form. */
  replace(errors: FieldErrors, names?: string[]): void {
    const judged = names && new Set(names.map(pathOf));
    for (const path of this.#messages.keys()) {
      if (!judged || nearest(path, judged)) this.#messages.delete(path);
    }
    for (const [name, message] of Object.entries(errors)) this.#messages.set(pathOf(name), message);
  }

  /** The errors to show, each under the one of `names` that it is about. Any other is under its path. */
  visible(names: string[]): FieldErrors {
    const namesByPath = new Map(names.map((name) => [pathOf(name), name]));
    const shown = new Map<string, string>();
    for (const [path, message] of this.#messages) {
      const owner = nearest(path, namesByPath) ?? path;
      const name = namesByPath.get(owner) ?? path;
      if (!shown.has(name) && (this.isSubmitted || this.#left.has(owner))) shown.set(name, message);
    }
    return Object.fromEntries(shown);
  }
}

/** Lists each error once, and finds it under any spelling of its name. */
export function inAnySpelling(errors: FieldErrors): FieldErrors {
  const byPath = new Map(Object.entries(errors).map(([name, message]) => [pathOf(name), message]));
  return new Proxy(errors, {
    get: (target, key): unknown =>
      (typeof key === 'string' ? byPath.get(pathOf(key)) : undefined) ?? Reflect.get(target, key),
  });
}
