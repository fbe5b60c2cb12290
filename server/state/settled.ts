import type { Json } from '../../src/protocol/json.ts';

/** Stands for the JSON of a value that has none, such as a Map or `NaN`. */
export const NO_JSON = Symbol('no JSON');

/** Stands for the JSON of a value that can change unseen, because it is or holds an instance of a class. */
export const UNSETTLED = Symbol('unsettled');

export type JsonForm = Json | undefined | typeof NO_JSON | typeof UNSETTLED;

/** A constructor that returns an object makes a subclass put its private fields on that object. */
class Existing {
  constructor(object: object) {
    return object;
  }
}

/**
 * Marks the snapshots that can never change, each with its JSON. Most are their own JSON. One that holds a Date
 * has a twin with a string in that place, so that a row is converted once and the diff can skip it by identity.
 * A private field is as invisible as an entry in a WeakMap, and far less work for the garbage collector.
 */
export class Settled extends Existing {
  readonly #json: JsonForm;

  private constructor(snapshot: object, json: JsonForm) {
    super(snapshot);
    this.#json = json;
  }

  static mark(snapshot: object, json: JsonForm): void {
    new Settled(snapshot, json);
  }

  static jsonOf(value: object): JsonForm {
    return #json in value ? value.#json : UNSETTLED;
  }
}
