import { readFileSync, statSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { valueOf, type Page, type Tag } from './page.ts';

function textOf(script: Tag, page: Page): string {
  const url = valueOf(script, 'src');
  if (url === undefined) return script.texts.map(({ text }) => text).join('');
  const file = join(dirname(page.file), url.replace(/[?#].*/s, ''));
  return statSync(file, { throwIfNoEntry: false })?.isFile() ? readFileSync(file, 'utf8') : '';
}

/** The page's inline scripts, and those in files beside it. They may add what the markup lacks. */
export class Scripts {
  /** Whether the page loads another library that reads `x-if`, `@click` or `{{ }}`. */
  readonly hasOtherTemplates: boolean;
  readonly #text: string;

  constructor(page: Page) {
    const scripts = page.tags.filter(({ name }) => name === 'script');
    this.#text = scripts.map((script) => textOf(script, page)).join('\n');
    const urls = scripts.map((script) => `"${valueOf(script, 'src') ?? ''}"`).join();
    this.hasOtherTemplates = /["'/](alpine(js)?|(petite-)?vue)["'/.@]/.test(urls + this.#text);
  }

  /** Whether a text in quotes is exactly this, such as an event's name. */
  quotes(text: string): boolean {
    const lower = this.#text.toLowerCase();
    return ['"', "'", '`'].some((quote) => lower.includes(quote + text.toLowerCase() + quote));
  }

  get globals(): string[] {
    const declarations =
      /\b(?:(?:function|class|var|let|const)\s+|(?:window|globalThis)\.)([\p{ID_Continue}$]+)/gu;
    return [...this.#text.matchAll(declarations)].map(([, name]) => name!);
  }
}
