import { readdirSync, readFileSync } from 'node:fs';

export const DOCS = [
  'README.md',
  ...readdirSync('docs')
    .filter((name) => name.endsWith('.md'))
    .map((name) => `docs/${name}`),
];

/** A page's code blocks. One whose first line is a comment with a file's name has that `name`. */
export const blocksOf = (page) =>
  [...readFileSync(page, 'utf8').matchAll(/^```(\w+)\n(.*?)^```/gms)].map(([, language, code]) => ({
    language,
    code,
    name: /^(?:\/\/|<!--) (\S+\.\w+)(?: -->)?\n/.exec(code)?.[1],
  }));

export const filesOf = (page) =>
  Object.fromEntries(blocksOf(page).flatMap(({ name, code }) => (name ? [[name, code]] : [])));
