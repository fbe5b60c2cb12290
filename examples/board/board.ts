export interface Card {
  id: number;
  title: string;
}

export interface Column {
  name: string;
  limit: number;
  cards: Card[];
}

export interface Board {
  columns: Column[];
  archive: Card[];
  lastId: number;
}

export type Reject = (message: string) => never;

export const firstBoard = (): Board => ({
  columns: [
    {
      name: 'To do',
      limit: 12,
      cards: [
        { id: 1, title: 'Write the welcome mail' },
        { id: 2, title: 'Draw a logo' },
        { id: 3, title: 'Choose the prices' },
      ],
    },
    {
      name: 'Doing',
      limit: 2,
      cards: [
        { id: 4, title: 'Build the sign-in page' },
        { id: 5, title: 'Test on a phone' },
      ],
    },
    { name: 'Done', limit: 12, cards: [{ id: 6, title: 'Pick a name' }] },
  ],
  archive: [{ id: 7, title: 'Have an idea' }],
  lastId: 7,
});

/** Takes a card out of its column, and says where it was. If the handler then rejects, the card is back. */
export function take(board: Board, id: number, reject: Reject) {
  for (const [columnIndex, { cards }] of board.columns.entries()) {
    const index = cards.findIndex((card) => card.id === id);
    if (index < 0) continue;
    const [card] = cards.splice(index, 1);
    return { card, columnIndex, index };
  }
  return reject('That card is no longer on the board');
}

/** Puts a card in a column, and returns a sentence that says where it is now. */
export function put(card: Card, column: Column | undefined, index: number, reject: Reject): string {
  if (!column) reject('There is no column there');
  if (column.cards.length >= column.limit) reject(`“${column.name}” is full. Move a card out of it first`);
  const place = Math.max(0, Math.min(index, column.cards.length));
  column.cards.splice(place, 0, card);
  return `“${card.title}” is card ${place + 1} of ${column.cards.length} in “${column.name}”`;
}
