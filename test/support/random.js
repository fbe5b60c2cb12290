/** A small seeded generator (xorshift), for tests that also run in the browser. */
export function seeded(seed) {
  let state = Math.imul(seed + 1, 2654435761) || 1;
  const below = (limit) => {
    state ^= state << 13;
    state ^= state >>> 17;
    state ^= state << 5;
    return (state >>> 0) % limit;
  };
  return { below, pick: (choices) => choices[below(choices.length)] };
}
