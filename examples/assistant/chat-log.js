/** Scroll positions are fractional, so the bottom is never exact. */
const BOTTOM_SLACK_PX = 4;

/**
 * Scrolls its one child, which holds an `<article>` for each message. At the bottom it follows new text.
 * Anywhere else it holds still, also when older messages arrive above. The browser's own scroll anchoring
 * cannot do that, because it is off at the very top.
 */
class ChatLog extends HTMLElement {
  // An observer runs between layout and paint, so the reader never sees the uncorrected position.
  #observer = new ResizeObserver(() => this.#keepPosition());
  #bottom = 0;
  #anchor = null;
  #anchorTop = 0;

  connectedCallback() {
    this.#observer.observe(this);
    this.#observer.observe(this.firstElementChild);
  }

  disconnectedCallback() {
    this.#observer.disconnect();
  }

  scrollToBottom() {
    this.scrollTop = this.scrollHeight;
  }

  #keepPosition() {
    const bottom = this.scrollHeight - this.clientHeight;
    // When the content shrinks, the browser has already pulled the view up to the new bottom.
    const wasAtBottom = this.scrollTop >= Math.min(this.#bottom, bottom) - BOTTOM_SLACK_PX;
    const shift = this.#anchor?.isConnected ? this.#anchor.offsetTop - this.#anchorTop : 0;
    if (wasAtBottom) this.scrollToBottom();
    else if (shift) this.scrollTop += shift;

    this.#bottom = bottom;
    this.#anchor = this.querySelector('article');
    this.#anchorTop = this.#anchor?.offsetTop;
  }
}

customElements.define('chat-log', ChatLog);
