/** linkedom's <select> cannot take a value. A custom element can, and is written out as a <select>. */
export const STAND_IN_SELECT = 'prerendered-select';

const VOID = /^(area|br|col|embed|hr|img|input|link|source|track|wbr)$/;
/** A script would run twice. The others would act on the whole page, or are of no use before it is live. */
const LEFT_OUT = /^(script|template|meta|base|plaintext|html|head|body|frameset)$/;
const NAME = /^[a-z][\w:.-]*$/i;

export const escapeHtml = (text: string): string =>
  text.replace(/[&<>"]/g, (sign) => ({ '&': '&amp;', '<': '&lt;', '>': '&gt;' })[sign] ?? '&quot;');

/** With no handlers at all, since linkedom cannot tell which names a browser takes for one. */
function attributesOf(element: Element): Map<string, string> {
  const attributes = new Map(
    [...element.attributes]
      .filter(({ name }) => NAME.test(name) && !/^on/i.test(name))
      .map(({ name, value }) => [name, String(value)]),
  );
  const set = (name: string, isOn: unknown): unknown =>
    isOn ? attributes.set(name, '') : attributes.delete(name);
  const { checked } = element as Partial<HTMLInputElement>;
  if (checked !== undefined) set('checked', checked);
  const chosen =
    element.localName === 'option' ? element.closest<HTMLSelectElement>(STAND_IN_SELECT)?.value : undefined;
  if (chosen !== undefined)
    set(
      'selected',
      [chosen]
        .flat()
        .map(String)
        .includes(attributes.get('value') ?? element.textContent.trim()),
    );
  return attributes;
}

/** The HTML of a node's children. Only tags hold a "<", so no text can become markup, whatever it is inside of. */
export function serialize(parent: Element): string {
  let html = '';
  for (const node of parent.childNodes) {
    if (node.nodeType === 3) {
      html +=
        parent.localName === 'style'
          ? node.textContent!.replaceAll('<', '\\3c ')
          : escapeHtml(node.textContent!);
    } else if (node.nodeType === 1) {
      const element = node as Element;
      const name = element.localName === STAND_IN_SELECT ? 'select' : element.localName.toLowerCase();
      if (LEFT_OUT.test(name) || !NAME.test(name)) continue;
      const attributes = [...attributesOf(element)]
        .map(([key, value]) => ` ${key}="${escapeHtml(value)}"`)
        .join('');
      // A nested tag joins when its parent is live. A parser drops the first line break in a <pre> or <textarea>.
      if (name === 'live-template') continue;
      const start = `<${name}${attributes}>${/^(pre|textarea)$/.test(name) ? '\n' : ''}`;
      html += VOID.test(name) ? start : `${start}${serialize(element)}</${name}>`;
    }
  }
  return html;
}
