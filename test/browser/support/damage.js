function textsIn(root) {
  const walker = document.createTreeWalker(root, NodeFilter.SHOW_TEXT);
  const texts = [];
  while (walker.nextNode()) if (walker.currentNode.data.trim()) texts.push(walker.currentNode);
  return texts;
}

/** What translators, highlighters and editors do to the text nodes under an element. */
export const DAMAGE = {
  swaps(root) {
    for (const text of textsIn(root))
      text.replaceWith(Object.assign(document.createElement('font'), { textContent: text.data }));
  },
  merges: (root) => root.normalize(),
  splits: (root) => textsIn(root).forEach((text) => text.splitText(1)),
  wraps(root) {
    for (const text of textsIn(root)) {
      const mark = document.createElement('mark');
      text.replaceWith(mark);
      mark.append(text);
    }
  },
};
