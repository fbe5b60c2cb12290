import Sortable from 'sortablejs';

const TOUCH_HOLD_MS = 150;

/**
 * For `:mount` on a column's list. A drop only asks the server for the move. Nothing here undoes
 * a refused one, because the rows return to the state's order after the answer.
 */
window.dragCards = (list) => {
  const sortable = Sortable.create(list, {
    group: 'cards',
    draggable: '.card:not([data-leaving])',
    // A finger that does not rest on a card first scrolls the page.
    delay: TOUCH_HOLD_MS,
    delayOnTouchOnly: true,
    onEnd({ item, to, newDraggableIndex }) {
      const detail = { id: item.dataset.id, column: to.dataset.column, index: newDraggableIndex };
      list.dispatchEvent(new CustomEvent('card-drop', { detail }));
    },
  });
  return () => sortable.destroy();
};

// In another column a card is a new element, so the focus has to be handed on to it.
document.addEventListener('card-stepped', ({ detail: { id, direction } }) => {
  const card = document.querySelector(`.column .card[data-id="${id}"]:not([data-leaving])`);
  const focused = document.activeElement;
  const isFocusLost = focused === document.body || focused.closest('[data-leaving]');
  if (isFocusLost) card?.querySelector(`[data-direction="${direction}"]`).focus();
});
