import { nearest } from '../../mistakes/index.ts';

const sortedLetters = (name: string): string => [...name].sort().join('');

/** Below this length, one changed letter often makes another word, as in `date` and `data`. */
const SHORTEST_WITH_A_WRONG_LETTER = 6;

/** Pairs such as `error` and `errors`, `like` and `liked`, or `line1` and `line2` are two names. */
const stemOf = (name: string): string => name.replace(/(\d+|[sdr])$/, '');

function isTypoOf(name: string, known: string, isList: boolean): boolean {
  if (!nearest(name, [known], 1)) return false;
  const isRespelt = nearest(name, [known], 0) || sortedLetters(name) === sortedLetters(known);
  if (isRespelt) return name.length > 2;
  if (isList && (`${name}s` === known || name === `${known}s`)) return true;
  if (name.length < 3 || name[0] !== known[0]) return false;
  if (stemOf(name) === stemOf(known) || stemOf(name) === known || name === stemOf(known)) return false;
  return name.length !== known.length || name.length >= SHORTEST_WITH_A_WRONG_LETTER;
}

/**
 * The known name that a missing one is a typo of. A state may lack an optional key, and only types could tell, so
 * this is much stricter than `nearest`. `isList`: the name is used as a list.
 */
export const meantBy = (name: string, known: string[], isList: boolean): string | undefined =>
  known.find((other) => isTypoOf(name, other, isList));
