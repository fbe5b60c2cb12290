/** Doubles with each try, up to `longest`. The jitter keeps a server's clients from all returning at once. */
export const backOff = (tries: number, first: number, longest: number): number =>
  Math.min(first * 2 ** tries, longest) * (0.5 + Math.random() / 2);
