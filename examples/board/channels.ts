// To run this example by itself: npx live-template serve examples/board/channels.ts --static examples/board
import { channel } from 'live-template-kit/server';
import { z } from 'zod';
import { firstBoard, put, take } from './board.ts';
import { serveSortable } from './libraries.ts';

const MAX_TITLE = 80;
const MAX_ARCHIVED = 6;

/** How many columns and places a card goes in each direction. */
const STEPS = { left: [-1, 0], up: [0, -1], down: [0, 1], right: [1, 0] };

// `data-*` attributes arrive as text.
const integer = z.coerce.number().int();

export default {
  'board:*name': channel({
    shared: firstBoard,
    state: () => ({ notice: '' }),
    events: {
      add: {
        schema: z.object({ title: z.string().trim().min(1, 'Type something first').max(MAX_TITLE) }),
        handle({ title }, { shared, state, reject }) {
          shared.lastId++;
          state.notice = put({ id: shared.lastId, title }, shared.columns[0], 0, reject);
        },
      },
      move: {
        schema: z.object({ id: integer, column: integer, index: integer }),
        handle({ id, column, index }, { shared, state, reject }) {
          const { card } = take(shared, id, reject);
          state.notice = put(card, shared.columns[column], index, reject);
        },
      },
      step: {
        schema: z.object({ id: integer, direction: z.enum(['left', 'up', 'down', 'right']) }),
        handle({ id, direction }, { shared, state, emit, reject }) {
          const [across, down] = STEPS[direction];
          const { card, columnIndex, index } = take(shared, id, reject);
          state.notice = put(card, shared.columns[columnIndex + across], index + down, reject);
          emit('card-stepped', { id, direction });
        },
      },
      archive: {
        schema: z.object({ id: integer }),
        handle({ id }, { shared, state, reject }) {
          const { card } = take(shared, id, reject);
          shared.archive.unshift(card);
          shared.archive.splice(MAX_ARCHIVED);
          state.notice = `“${card.title}” is archived`;
        },
      },
    },
  }),
};

export const options = { fetch: serveSortable };
