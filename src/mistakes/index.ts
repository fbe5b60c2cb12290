// The mistakes in a template that show without its types. Nothing here needs a DOM or Node.
export { attributeMistakes } from './attribute.ts';
export { nearest } from './nearest.ts';
export { placementMistake } from './placement.ts';
export { LITERAL_TAGS, textMistakes } from './text.ts';
