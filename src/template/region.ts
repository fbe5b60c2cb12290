import { rowsThatStay } from '../protocol/list-match.ts';
import { childrenOf, dom, insert, isText, parentOf } from './dom.ts';

const TEXT = Symbol();
const CONTENT = Symbol();
const ROW = Symbol();
const REGION = Symbol();

/** What we know of a node, kept on the node because a WeakMap entry for each costs much more. */
interface Notes {
  [TEXT]?: string;
  [CONTENT]?: () => ChildNode[];
  /** `returned`: the change that is under way has fetched it back from another parent. */
  [ROW]?: 'shown' | 'returned' | 'gone';
  [REGION]?: Region;
}

const notesOn = (node: Node): Notes => node as Notes;

/** Remembers what the text nodes among these say now, so that it can be put back. */
export function rememberTexts(nodes: ChildNode[]): ChildNode[] {
  for (const node of nodes) if (isText(node)) notesOn(node)[TEXT] = node.data;
  return nodes;
}

/** An anchor is an empty text node. It marks the end of the nodes that a directive shows, which `content` lists. */
export function setContent(anchor: Node, content: () => ChildNode[]): void {
  notesOn(anchor)[CONTENT] = content;
}

/** A row is put back wherever other code has moved it. Any other element is left where it was put. */
export function markAsRow(node: Node): void {
  notesOn(node)[ROW] = 'shown';
}

/** A drag library that is holding a row puts it back after we have removed it. It is then removed again. */
export function markAsGone(node: Node): void {
  notesOn(node)[ROW] = 'gone';
}

export const wasDraggedAway = (node: Node): boolean => notesOn(node)[ROW] === 'returned';

/** The nodes, each anchor preceded by its content. */
export const withContent = (nodes: ChildNode[]): ChildNode[] =>
  nodes.flatMap((node) => [...(notesOn(node)[CONTENT]?.() ?? []), node]);

/** Notices which regions of one <live-template> other code has changed. */
export class RegionWatcher {
  readonly disturbed = new Set<Region>();
  readonly #observer: MutationObserver;

  constructor(root: Element) {
    this.#observer = new root.ownerDocument.defaultView!.MutationObserver((records) => {
      this.#note(records);
      for (const region of this.disturbed) if (!dom(region.parent).isConnected) this.disturbed.delete(region);
    });
    this.#observer.observe(root, { childList: true, subtree: true });
  }

  catchUp(): void {
    this.#note(this.#observer.takeRecords());
  }

  #note(records: MutationRecord[]): void {
    for (const { target } of records) {
      const region = notesOn(target)[REGION];
      if (region?.watcher === this && !region.isChanging) this.disturbed.add(region);
    }
  }

  /** Puts rows back in the state's order, as after a drag that the server has refused. */
  mendLists(): void {
    this.catchUp();
    for (const region of [...this.disturbed]) if (region.hasRows) region.change(() => undefined);
  }

  stop(): void {
    this.#observer.disconnect();
  }
}

/**
 * An element among whose children directives add and remove nodes. A translator swaps text nodes, `normalize` merges
 * them and drops our anchors, and a drag library moves rows. So a region knows what its children should be, and if
 * other code has been there, it puts them right before it changes them.
 */
export class Region {
  isChanging = false;
  hasRows = false;
  readonly #children: ChildNode[];

  constructor(
    readonly parent: Node,
    readonly watcher: RegionWatcher,
  ) {
    this.#children = rememberTexts(childrenOf(parent));
    notesOn(parent)[REGION] = this;
  }

  change(work: () => void): void {
    if (this.isChanging) return work();
    const { watcher } = this;
    watcher.catchUp();
    this.isChanging = true;
    try {
      if (watcher.disturbed.delete(this)) this.#mend();
      work();
    } finally {
      watcher.catchUp();
      this.isChanging = false;
    }
  }

  #mend(): void {
    const { parent } = this;
    const wanted = withContent(this.#children).filter(
      (node) => isText(node) || notesOn(node)[ROW] || dom(parent).contains(node),
    );
    this.#removeStandIns(wanted);
    for (const node of childrenOf(parent)) if (notesOn(node)[ROW] === 'gone') dom(node).remove();
    const returned = wanted.filter((node) => notesOn(node)[ROW] && parentOf(node) !== parent);
    for (const node of returned) notesOn(node)[ROW] = 'returned';
    queueMicrotask(() => returned.filter(wasDraggedAway).forEach(markAsRow));
    const positions = new Map(childrenOf(parent).map((node, index) => [node, index]));
    const stays = rowsThatStay(wanted.map((node) => positions.get(node) ?? -1));
    for (let index = wanted.length - 1; index >= 0; index--) {
      const node = wanted[index]!;
      const text = notesOn(node)[TEXT];
      if (isText(node) && text !== undefined && node.data !== text) node.data = text;
      if (!stays[index]) insert(parent, node, wanted[index + 1] ?? null);
    }
  }

  /** Removes what other code has put in place of our texts. Elements that it has merely added stay. */
  #removeStandIns(wanted: ChildNode[]): void {
    const { parent } = this;
    const ours = new Set(wanted);
    const isIntact = (node: ChildNode): boolean =>
      parentOf(node) === parent && (!isText(node) || node.data === notesOn(node)[TEXT]);
    // The intact nodes that a damaged text should follow. `undefined` stands for the start.
    const beforeDamage = new Set<ChildNode | undefined>();
    let previous: ChildNode | undefined;
    for (const node of wanted) {
      if (isIntact(node)) previous = node;
      else if (notesOn(node)[TEXT]) beforeDamage.add(previous);
    }
    if (!beforeDamage.size) return;
    previous = undefined;
    for (const node of childrenOf(parent)) {
      if (ours.has(node)) previous = isIntact(node) ? node : previous;
      else if (isText(node) || node.nodeName === 'FONT' || beforeDamage.has(previous)) dom(node).remove();
    }
  }
}
