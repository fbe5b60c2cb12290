import { childrenOf, dom, isElement, isText } from './dom.ts';

const markupOf = (node: Node): string | undefined => (isElement(node) ? dom(node).outerHTML : undefined);

/** Equal for two nodes that differ in their content alone. */
function shellOf(node: Node): string {
  const attributes = isElement(node) ? [...dom(node).attributes] : [];
  return JSON.stringify([dom(node).nodeName, ...attributes.map(({ name, value }) => [name, value])]);
}

function updateContent(node: ChildNode, wanted: ChildNode): void {
  if (isElement(node)) return void morph(node, childrenOf(node), childrenOf(wanted), null);
  const text = wanted.nodeValue!;
  if (node.nodeValue === text) return;
  // Appending keeps a selection inside the text, and replacing it would not.
  if (isText(node) && text.startsWith(node.data)) node.appendData(text.slice(node.data.length));
  else node.nodeValue = text;
}

/**
 * Makes `current`, which ends before `end`, equal to `wanted`, and returns the nodes that it then is. Nodes that
 * did not change are left alone, so a selection, a playing video or a scroll position in them is kept.
 */
export function morph(
  parent: Node,
  current: ChildNode[],
  wanted: ChildNode[],
  end: Node | null,
): ChildNode[] {
  const currentMarkup = current.map(markupOf);
  const wantedMarkup = current.length ? wanted.map(markupOf) : [];
  let next = 0;
  function removeUpTo(index: number): void {
    while (next < index) dom(current[next++]!).remove();
  }
  const result = wanted.map((node, index) => {
    const equal = wantedMarkup[index] ? currentMarkup.indexOf(wantedMarkup[index], next) : -1;
    if (equal >= 0) {
      removeUpTo(equal);
      return current[next++]!;
    }
    const old = current[next];
    const isNeededLater = currentMarkup[next] && wantedMarkup.includes(currentMarkup[next], index);
    if (!old || isNeededLater || shellOf(old) !== shellOf(node))
      return dom(parent).insertBefore(node, old ?? end);
    updateContent(old, node);
    return current[next++]!;
  });
  removeUpTo(current.length);
  return result;
}
