/** linkedom's <select> cannot take a value. A custom element can, and is written out as a <select>. */
export const STAND_IN_SELECT = 'prerendered-select';

const VOID = /^(area|br|col|embed|hr|img|input|link|source|track|wbr)$/;
/**
 * A script would run twice, and a nested <live-template> must not join before its parent is live.
 * The others would act on the whole page, or are of no use before it is live.
 */
const LEFT_OUT = /^(script|live-template|template|meta|base|plaintext|html|head|body|frameset)$/;
const NAME = /^[a-z][\w:.-]*$/i;

export const escapeHtml = (text: string): string =>
  text.replace(/[&<>"]/g, (sign) => ({ '&': '&amp;', '<': '&lt;', '>': '&gt;' })[sign] ?? '&quot;');

/** Every attribute that starts with "on" is dropped, since linkedom cannot tell which of them a browser would run. */
function attributesOf(element: Element): Map<string, string> {
  const attributes = new Map(
    [...element.attributes]
      .filter(({ name }) => NAME.test(name) && !/^on/i.test(name))
      .map(({ name, value }) => [name, String(value)]),
  );
  function toggle(name: string, isOn: unknown): void {
    if (isOn) attributes.set(name, '');
    else attributes.delete(name);
  }
  const { checked } = element as Partial<HTMLInputElement>;
  if (checked !== undefined) toggle('checked', checked);
  const chosen =
    element.localName === 'option' ? element.closest<HTMLSelectElement>(STAND_IN_SELECT)?.value : undefined;
  if (chosen !== undefined) {
    const value = attributes.get('value') ?? element.textContent.trim();
    toggle('selected', [chosen].flat().map(String).includes(value));
  }
  return attributes;
}

/** The HTML of a node's children. Only tags hold a "<", so no text can become markup, whatever it is inside of. */
export function serialize(parent: Element): string {
  let html = '';
  for (const node of parent.childNodes) {
    if (node.nodeType === node.TEXT_NODE) {
      html +=
        parent.localName === 'style'
          ? node.textContent!.replaceAll('<', '\\3c ')
          : escapeHtml(node.textContent!);
    } else if (node.nodeType === node.ELEMENT_NODE) {
      const element = node as Element;
      const name = element.localName === STAND_IN_SELECT ? 'select' : element.localName.toLowerCase();
      if (LEFT_OUT.test(name) || !NAME.test(name)) continue;
      const attributes = [...attributesOf(element)]
        .map(([key, value]) => ` ${key}="${escapeHtml(value)}"`)
        .join('');
      // A parser drops the first line break in a <pre> or <textarea>, so it gets one to drop.
      const start = `<${name}${attributes}>${/^(pre|textarea)$/.test(name) ? '\n' : ''}`;
      html += VOID.test(name) ? start : `${start}${serialize(element)}</${name}>`;
    }
  }
  return html;
}
