import { escapeKey } from '../../src/protocol/json-patch.ts';
import { isObject, type Json, type JsonObject } from '../../src/protocol/json.ts';
import { diff, diffWithAppends, forEachChange } from './diff.ts';

interface Change {
  key: string;
  before: Json | undefined;
  after: Json | undefined;
  text: string;
}

const MAX_KEPT_CHARACTERS = 16_000_000;
const SMALLEST_KEPT = 4_096;

/** Turns states and their changes into JSON text. Visitors mostly see the same values, so each is encoded once. */
export class Encoder {
  readonly #changes = new Map<unknown, Change>();
  readonly #changesWithAppends = new Map<unknown, Change>();
  /** The large members of whole states, for the next visitor who joins. */
  #members = new WeakMap<object, { key: string; text: string }>();
  #keptCharacters = 0;

  /** A state's members, each as `"key":value`. */
  members(state: JsonObject): string[] {
    return Object.entries(state).map(([key, value]) => {
      const known = isObject(value) ? this.#members.get(value) : undefined;
      if (known?.key === key) return known.text;
      const text = `${JSON.stringify(key)}:${JSON.stringify(value)}`;
      if (isObject(value) && text.length >= SMALLEST_KEPT) this.#keep(value, key, text);
      return text;
    });
  }

  #keep(value: object, key: string, text: string): void {
    this.#keptCharacters += text.length;
    if (this.#keptCharacters > MAX_KEPT_CHARACTERS) {
      this.#members = new WeakMap();
      this.#keptCharacters = text.length;
    }
    this.#members.set(value, { key, text });
  }

  /** For each key that differs between two states, its operations without the list's brackets. */
  changes(stateBefore: JsonObject, stateAfter: JsonObject, mayAppend: boolean): string[] {
    const cache = mayAppend ? this.#changesWithAppends : this.#changes;
    const texts: string[] = [];
    forEachChange(stateBefore, stateAfter, (key, before, after) => {
      const slot = isObject(before) ? before : key;
      let change = cache.get(slot);
      if (!change || change.key !== key || change.before !== before || change.after !== after) {
        const operations = (mayAppend ? diffWithAppends : diff)(before, after, `/${escapeKey(key)}`);
        change = { key, before, after, text: JSON.stringify(operations).slice(1, -1) };
        cache.set(slot, change);
      }
      if (change.text) texts.push(change.text);
    });
    return texts;
  }

  forgetChanges(): void {
    if (this.#changes.size) this.#changes.clear();
    if (this.#changesWithAppends.size) this.#changesWithAppends.clear();
  }
}
