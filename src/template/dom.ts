const ELEMENT_NODE = 1;
const TEXT_NODE = 3;

const REAL_MEMBERS: ProxyHandler<object> = {
  get(form, key) {
    const member: unknown = Reflect.get(Object.getPrototypeOf(form) as object, key, form);
    return typeof member === 'function' ? (member.bind(form) as unknown) : member;
  },
  set: (form, key, value) => Reflect.set(Object.getPrototypeOf(form) as object, key, value, form),
};

/**
 * A node's own DOM members. On a form, a field hides the member of its name, so that with `<button name="remove">`,
 * `form.remove` is the button. Use the result to reach a member, and never in place of the node.
 */
export function dom<T extends object>(node: T): T {
  const isForm = (node as { [Symbol.toStringTag]?: string })[Symbol.toStringTag] === 'HTMLFormElement';
  return isForm ? new Proxy<T>(node, REAL_MEMBERS) : node;
}

// A field that hides `nodeType` leaves an object in its place, and only a form has fields.
export const isElement = (node: Node): node is Element =>
  node.nodeType === ELEMENT_NODE || typeof node.nodeType !== 'number';

export const isText = (node: Node): node is Text => node.nodeType === TEXT_NODE;

export const isTemplate = (node: Node): node is HTMLTemplateElement =>
  (node as Element).localName === 'template';

/** Inside an <svg>, a <template> is an ordinary element that holds its children itself. */
export const contentOf = (template: HTMLTemplateElement): ParentNode & Node => template.content ?? template;

export const childrenOf = (node: Node): ChildNode[] => [...dom(node).childNodes];

export const parentOf = (node: Node): (ParentNode & Node) | null => dom(node).parentNode;

/** Puts `node` before `next`, or last. A node that is in the page already keeps its focus, frames and open dialogs. */
export function insert(parent: Node, node: Node, next: Node | null): void {
  const target = dom(parent) as Node & { moveBefore?: Node['insertBefore'] };
  if (!dom(node).isConnected || !target.isConnected) return void target.insertBefore(node, next);
  if (target.moveBefore) return void target.moveBefore(node, next);
  // Without `moveBefore`, at least the focus can be put back.
  const focused = (target.getRootNode() as Document).activeElement as HTMLElement | null;
  target.insertBefore(node, next);
  if (focused && dom(node).contains(focused)) dom(focused).focus({ preventScroll: true });
}
