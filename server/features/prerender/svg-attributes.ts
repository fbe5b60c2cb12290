import { parseFragment, type DefaultTreeAdapterTypes as Parsed } from 'parse5';

/** The name with its capitals, if SVG spells it with any. `:="{ refX }"` has written it as `ref-x`. */
function svgSpelling(name: string): string | undefined {
  const letters = name.replaceAll('-', '').toLowerCase();
  if (!/^[a-z]+$/.test(letters)) return undefined;
  const svg = parseFragment(`<svg ${letters}>`).childNodes[0] as Parsed.Element;
  const spelling = svg.attrs[0]!.name;
  return spelling === letters ? undefined : spelling;
}

/** Directives ask the browser's parser how SVG spells an attribute. linkedom's does not know, so this asks parse5. */
export function spellSvgAttributes(host: Element): void {
  const spellings = new Map<string, string | undefined>();
  for (const element of host.querySelectorAll('svg, svg *')) {
    for (const { name, value } of [...element.attributes]) {
      if (!spellings.has(name)) spellings.set(name, svgSpelling(name));
      const spelling = spellings.get(name);
      if (!spelling || spelling === name) continue;
      element.removeAttribute(name);
      element.setAttribute(spelling, value);
    }
  }
}
