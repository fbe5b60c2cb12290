import { readFileSync, realpathSync } from 'node:fs';
import { relative } from 'node:path';
import { compile, type Compilation } from './compiler.ts';

/** tsc's errors about a value that does not fit its type. Others, such as a missing import, only give `any`. */
const MISFITS = [2322, 2339, 2345, 2353, 2551, 2554, 2559, 2561, 2739, 2740, 2741, 2769];
const NO_DEFAULT_EXPORT = [1192, 2306, 2613];

/** Code that adds to the state behind the back of its type. */
const UNTYPED_WRITE = /Object\.assign\([^;]{0,300}|\b(state|shared) as \w.*/g;

const ANSWER = /"#(\d+) ((?:[^"\\]|\\["\\t]|\\u[\dA-Fa-f]{4})*)"/g;

/** What tsc said to one probe. probes.ts has the wording. */
export class Facts {
  readonly #facts = new Set<string>();

  constructor(readonly id: number) {}

  add(fact: string): void {
    this.#facts.add(fact);
  }

  has(fact: string): boolean {
    return this.#facts.has(fact);
  }

  /** The rest of each fact that starts with this word. */
  all(label: string): string[] {
    return [...this.#facts].flatMap((fact) =>
      fact.startsWith(`${label} `) ? fact.slice(label.length + 1) : [],
    );
  }
}

/**
 * Names that the server's files mention. The types may lack them, if those files are JavaScript or have type errors
 * or casts, and the page is not to blame for that.
 */
export interface Doubts {
  keys: Set<string>;
  fields: Set<string>;
  events: Set<string>;
  /** All of the server's code, for what no type shows. */
  code: string;
  note?: string;
}

const isJavaScript = (file: string): boolean => /\.[cm]?jsx?$/.test(file);

/** The identifiers, and the texts in quotes. */
const wordsIn = (texts: string[]): Set<string> =>
  new Set(texts.flatMap((text) => [...(text.match(/[\p{ID_Continue}$]+/gu) ?? []), ...text.split(/['"`]/)]));

function findDoubts({ sources, diagnostics }: Compilation): Doubts {
  const read = (file: string): string => readFileSync(file, 'utf8');
  const code = sources.map(read).join('\n');
  const misfit = diagnostics.find((found) => sources.includes(found.file) && MISFITS.includes(found.code));
  if (misfit) {
    const words = wordsIn([code]);
    const place = `${relative('.', misfit.file)}, line ${misfit.line}`;
    const note = `Note: ${place}: The types do not fit here, so a name that the server's code mentions is not reported.`;
    return { keys: words, fields: words, events: words, code, note };
  }
  const added = [...code.matchAll(UNTYPED_WRITE)].map(([statement]) => statement);
  const scripts = sources.filter(isJavaScript).map(read);
  return { keys: wordsIn(added), fields: wordsIn([...added, ...scripts]), events: new Set(), code };
}

/** The TypeScript that stands for the templates. All of it is checked in one run of tsc. */
export class Program {
  readonly topics: Facts;
  /** It is answered whatever the channels are, if tsc checks types at all. */
  readonly #echo: Facts;
  readonly #lines: string[];
  readonly #probes: Facts[] = [];

  constructor(readonly channelsFile: string) {
    this.#lines = [
      `import channels$ from ${JSON.stringify(realpathSync(channelsFile).replaceAll('\\', '/'))};`,
      `import * as probes$ from 'probes';`,
      'declare const untyped$: any;',
      'declare global { interface ImportMeta { [name: string]: any } }',
    ];
    this.#echo = this.ask("'checked'");
    this.topics = this.ask('probes$.TopicFacts<typeof channels$>');
  }

  write(line: string): void {
    this.#lines.push(line);
  }

  /** Facts that a probe with their id will fill, once `run` has ended. */
  expect(): Facts {
    const facts = new Facts(this.#probes.length);
    this.#probes.push(facts);
    return facts;
  }

  /** Asks for the texts that a type stands for. */
  ask(type: string): Facts {
    const facts = this.expect();
    this.write(`(untyped$ as [\`#${facts.id} \${${type}}\`]) satisfies 0;`);
    return facts;
  }

  async run(): Promise<Doubts> {
    const compilation = await compile(this.#lines.join('\n'), this.channelsFile);
    const { output, diagnostics, sources } = compilation;
    for (const [, id, fact] of output.matchAll(ANSWER))
      this.#probes[Number(id)]?.add(JSON.parse(`"${fact}"`) as string);

    // With a syntax error anywhere, tsc checks no types.
    if (!this.#echo.has('checked')) {
      const broken = diagnostics.find(({ file }) => sources.includes(file));
      if (broken)
        throw new Error(
          `${relative('.', broken.file)}, line ${broken.line}, has a syntax error: ${broken.message}`,
        );
      throw new Error(
        `tsc did not check the pages. It must be version 5.4 or later. It said: ${output.split('\n')[0]}`,
      );
    }
    const lacksExport = diagnostics.some(
      ({ file, code }) => !sources.includes(file) && NO_DEFAULT_EXPORT.includes(code),
    );
    if (lacksExport) {
      throw new Error(
        `${this.channelsFile} exports no channels. End it with: export default { 'todo:*': channel({ … }) }`,
      );
    }
    return findDoubts(compilation);
  }
}
