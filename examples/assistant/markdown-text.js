import DOMPurify from 'dompurify';
import { Marked } from 'marked';

// With these two tokenizers off, HTML in the Markdown shows as text.
const marked = new Marked({ tokenizer: { html: () => undefined, tag: () => undefined } });

// A model can be talked into writing anything. Images are left out, since loading one tells its host what is in the URL.
const SANITIZING = {
  ALLOWED_TAGS:
    'a blockquote br code del em h1 h2 h3 h4 h5 h6 hr li ol p pre strong table tbody td th thead tr ul'.split(
      ' ',
    ),
  ALLOWED_ATTR: ['align', 'href', 'start', 'title'],
  RETURN_DOM_FRAGMENT: true,
};

function blocksOf(markdown) {
  const fragment = DOMPurify.sanitize(marked.parse(markdown), SANITIZING);
  // Leaving the page would end the chat.
  for (const link of fragment.querySelectorAll('a[href]')) {
    link.target = '_blank';
    link.rel = 'noreferrer';
  }
  return [...fragment.children];
}

/** Shows its `source` as sanitized Markdown. */
class MarkdownText extends HTMLElement {
  set source(markdown) {
    const shown = [...this.children];
    const blocks = blocksOf(markdown ?? '');
    // Blocks that did not change keep their nodes, so the reader can select text while more arrives.
    for (const [index, block] of blocks.entries()) {
      if (!shown[index]) this.append(block);
      else if (!shown[index].isEqualNode(block)) shown[index].replaceWith(block);
    }
    for (const block of shown.slice(blocks.length)) block.remove();
  }
}

customElements.define('markdown-text', MarkdownText);
