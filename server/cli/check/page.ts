import { isUtf8 } from 'node:buffer';
import { readFileSync } from 'node:fs';
import type { DefaultTreeAdapterTypes as Html } from 'parse5';
import { directivesIn, type DirectiveName } from '../../../src/mistakes/syntax.ts';

/** A text as the parser decoded it, with its source and where in the page that starts. */
export interface Span {
  text: string;
  source: string;
  offset: number;
}

export interface Attribute {
  name: string;
  offset: number;
  value: Span;
}

export interface Directive extends DirectiveName {
  attribute: Attribute;
}

/** An element of a page. The content of a <template> counts as its children. */
export interface Tag {
  name: string;
  offset: number;
  attributes: Attribute[];
  directives: Directive[];
  parent?: Tag;
  children: Tag[];
  texts: Span[];
}

export const attributeOf = (tag: Tag, name: string): Attribute | undefined =>
  tag.attributes.find((attribute) => attribute.name === name);

export const valueOf = (tag: Tag, name: string): string | undefined => attributeOf(tag, name)?.value.text;

export const directiveOf = (tag: Tag, name: string): Directive | undefined =>
  tag.directives.find((directive) => directive.name === name);

export const descendantsOf = (tag: Tag): Tag[] =>
  tag.children.flatMap((child) => [child, ...descendantsOf(child)]);

/**
 * Where in the page the `length` characters at `index` are. Entities and line ends are shorter once they are decoded,
 * so it counts how often those characters came before.
 */
export function offsetIn({ text, source, offset }: Span, index: number, length: number): number {
  if (text === source) return offset + index;
  const word = text.slice(index, index + length);
  const blanked = source.replace(/&#?\w+;/g, (entity) => ' '.repeat(entity.length));
  const pieces = blanked.split(word);
  const count = text.slice(0, index).split(word).length;
  return offset + (count < pieces.length ? pieces.slice(0, count).join(word).length : index);
}

/** As a browser would: by the byte-order mark, or else as UTF-8 if it is that. */
function decode(bytes: Buffer, file: string): string {
  const mark = bytes.toString('hex', 0, 2);
  if (mark === 'fffe' || mark === 'feff')
    return new TextDecoder(mark === 'fffe' ? 'utf-16le' : 'utf-16be').decode(bytes);
  if (bytes.subarray(0, 100).includes(0)) throw new Error(`${file} is not UTF-8 text. Save it as UTF-8.`);
  return new TextDecoder(isUtf8(bytes) ? 'utf-8' : 'windows-1252').decode(bytes);
}

/** An HTML file, and what has been found in it. */
export class Page {
  readonly root: Tag;
  readonly tags: Tag[];
  readonly #source: string;
  readonly #mistakes = new Map<string, { offset: number; message: string }>();
  readonly #notes = new Map<string, number>();

  constructor(
    readonly file: string,
    parser: typeof import('parse5'),
  ) {
    this.#source = decode(readFileSync(file), file);
    this.root = this.#toTag(parser.parse(this.#source, { sourceCodeLocationInfo: true }));
    this.tags = descendantsOf(this.root);
  }

  #toTag(node: Html.ParentNode, parent?: Tag): Tag {
    const element = 'tagName' in node ? node : undefined;
    const offset = element?.sourceCodeLocation?.startOffset ?? parent?.offset ?? 0;
    const attributes = (element?.attrs ?? []).map(({ name, value }): Attribute => {
      const place = element!.sourceCodeLocation?.attrs?.[name.toLowerCase()];
      const whole = place ? this.#source.slice(place.startOffset, place.endOffset) : '';
      const [, lead = '', , source = ''] = /^(.[^=]*=\s*(["']?))(.*?)\2$/s.exec(whole) ?? [];
      const start = place?.startOffset ?? offset;
      return { name, offset: start, value: { text: value, source, offset: start + lead.length } };
    });
    const directives = attributes.flatMap((attribute) =>
      directivesIn(attribute.name).map((directive) => ({ ...directive, attribute })),
    );
    const tag: Tag = { name: node.nodeName, offset, attributes, directives, parent, children: [], texts: [] };
    for (const child of ('content' in node ? node.content : node).childNodes) {
      if ('tagName' in child) tag.children.push(this.#toTag(child, tag));
      else if ('value' in child && child.sourceCodeLocation) {
        const { startOffset, endOffset } = child.sourceCodeLocation;
        const source = this.#source.slice(startOffset, endOffset);
        tag.texts.push({ text: child.value, source, offset: startOffset });
      }
    }
    return tag;
  }

  /** A part that is used twice has its mistake reported once. */
  report(offset: number, message: string): void {
    this.#mistakes.set(`${offset} ${message}`, { offset, message });
  }

  /** Says what could not be checked. */
  note(offset: number, message: string): void {
    this.#notes.set(`Note: ${this.file}, line ${this.#placeOf(offset)[0]}: ${message}`, offset);
  }

  /** As editors count: from 1, with a tab as one column. */
  #placeOf(offset: number): [line: number, column: number] {
    const lines = this.#source.slice(0, offset).split(/\r\n|\r|\n/);
    return [lines.length, lines.at(-1)!.length + 1];
  }

  get mistakes(): string[] {
    return [...this.#mistakes.values()]
      .sort((a, b) => a.offset - b.offset)
      .map(({ offset, message }) => `${this.file}:${this.#placeOf(offset).join(':')} ${message}`);
  }

  get notes(): string[] {
    return [...this.#notes].sort((a, b) => a[1] - b[1]).map(([line]) => line);
  }
}
