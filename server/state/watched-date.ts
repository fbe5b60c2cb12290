type Setter = (this: Date, ...parts: number[]) => number;

/** A Date that reports each change before it happens. `Object.freeze` does not stop a Date's setters. */
export class WatchedDate extends Date {
  readonly #beforeChange: () => void;

  constructor(date: Date, beforeChange: () => void) {
    super(date.getTime());
    this.#beforeChange = beforeChange;
  }

  static {
    const methods = this.prototype as unknown as Record<string, unknown>;
    for (const name of Object.getOwnPropertyNames(Date.prototype)) {
      if (!name.startsWith('set')) continue;
      const setter = Reflect.get(Date.prototype, name) as Setter;
      const value = function (this: WatchedDate, ...parts: number[]): number {
        this.#beforeChange();
        return setter.apply(this, parts);
      };
      Object.defineProperty(methods, name, { value });
    }
    // Date libraries copy with `new date.constructor(date)`, and expect a Date that they may change.
    methods.constructor = Date;
  }
}
