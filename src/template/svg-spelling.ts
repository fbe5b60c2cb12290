import { dom } from './dom.ts';

/** By name in lower case. The first holds for any element, since an icon component may take it too. */
const spellings = new Map([['viewbox', 'viewBox']]);

function askParser(document: Document, name: string): string {
  const template = document.createElement('template');
  try {
    template.innerHTML = `<svg ${name}>`;
  } catch {
    // A page that requires Trusted Types does not let a string reach the parser.
    return name;
  }
  return template.content.firstElementChild!.attributes[0]!.name;
}

/**
 * The name with its capitals, if SVG spells it with any. The HTML parser lowers every attribute's name and then
 * restores those that it knows from SVG, but it does not know them with a colon in front.
 */
export function svgSpelling(element: Element, name: string): string | undefined {
  const lower = name.toLowerCase();
  const isSvg = dom(element).namespaceURI === 'http://www.w3.org/2000/svg';
  if (!isSvg && lower !== 'viewbox') return undefined;
  // The name may be data, and only letters are safe to parse.
  if (!/^[a-z]+$/.test(lower)) return undefined;
  if (!spellings.has(lower)) spellings.set(lower, askParser(element.ownerDocument, lower));
  const spelling = spellings.get(lower);
  return spelling === lower ? undefined : spelling;
}
