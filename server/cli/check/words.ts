import { parseExpressionAt } from 'acorn';
import { nearest } from '../../../src/mistakes/index.ts';

const MOST_LISTED = 12;

export function isIdentifier(name: string): boolean {
  try {
    const node = parseExpressionAt(name, 0, { ecmaVersion: 'latest' });
    return node.type === 'Identifier' && node.name === name;
  } catch {
    return false;
  }
}

export function didYouMean(name: string, candidates: string[]): string | undefined {
  const meant = nearest(name, candidates);
  return meant && `Did you mean "${meant}"?`;
}

export function listed(names: string[]): string {
  const shown = names.toSorted().slice(0, MOST_LISTED).join(', ');
  return names.length > MOST_LISTED ? `${shown} and more` : shown || 'none';
}

export const count = (number: number, noun: string): string => `${number} ${noun}${number === 1 ? '' : 's'}`;
