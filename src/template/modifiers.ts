/** What sprae 9 waited where a modifier gave no time. Today's sprae waits a microtask, which merges no events. */
const DEFAULT_WAIT_MS = 108;

const FILTER = /^(self|ctrl|shift|alt|meta|cmd|arrow|enter|esc|tab|space|delete|digit|letter|char)/;
const TIMER = /^(debounce|throttle)/;

/** Rewrites sprae 9's spellings in a listener's dotted modifiers. Today's sprae passes over a name that it lacks. */
export const respell = (modifiers: string): string =>
  modifiers
    .replace(/\bescape\b/g, 'esc')
    .replace(/\bcharacter\b/g, 'char')
    .replaceAll('.backspace', '.delete-backspace')
    .replace(/\.(debounce|throttle)(?![^.:])/g, `$&-${DEFAULT_WAIT_MS}`)
    // A key takes two more at most, so `.ctrl-alt-shift-k` becomes `.ctrl.alt.shift-k`.
    .replace(/-(?=(ctrl|shift|alt|meta)-)/g, '.');

/** sprae applies modifiers as written. sprae 9 filtered first and waited last, so `.prevent.enter` spared other keys. */
const rankOf = (modifier: string): number => (FILTER.test(modifier) ? 0 : TIMER.test(modifier) ? 2 : 1);

/** A listener's modifiers, as today's sprae needs them to act as they did in the original's pages. */
export const listenerModifiers = (modifiers: string[]): string[] =>
  respell(['', ...modifiers].join('.'))
    .split('.')
    .slice(1)
    .sort((a, b) => rankOf(a) - rankOf(b));
