import { channel } from 'live-template-kit/server';
import { z } from 'zod';

const Company = z.object({
  name: z.string().trim().min(1, 'Enter a name').max(80, 'Use 80 characters at most'),
  email: z.email('Enter an address such as hello@example.com'),
  city: z.string().trim().max(80, 'Use 80 characters at most'),
});
type Row = z.infer<typeof Company> & { id: number };

const FIRST_ROWS = [
  { name: 'Acorn Bakery', email: 'orders@acorn.example', city: 'Lyon' },
  { name: 'Blue Kite Studio', email: 'hello@bluekite.example', city: 'Oslo' },
  { name: 'Cedar Cycles', email: 'shop@cedar.example', city: 'Austin' },
];

export default {
  crm: channel({
    shared: () => ({ companies: FIRST_ROWS.map((row, index): Row => ({ id: index + 1, ...row })) }),
    state: () => ({
      sort: 'name' as 'name' | 'email' | 'city',
      descending: false,
      editing: null as Partial<Row> | null,
    }),
    view: ({ shared, state }) => ({
      ...state,
      companies: shared.companies.toSorted(
        (a, b) => a[state.sort].localeCompare(b[state.sort]) * (state.descending ? -1 : 1),
      ),
    }),
    events: {
      sort: {
        schema: z.object({ column: Company.keyof() }),
        handle({ column }, { state }) {
          state.descending = state.sort === column && !state.descending;
          state.sort = column;
        },
      },
      edit({ id }, { shared, state }) {
        state.editing = shared.companies.find((row) => row.id === Number(id)) ?? {};
      },
      cancel: (_, { state }) => (state.editing = null),
      save: {
        schema: Company,
        handle(company, { shared, state }) {
          const row = shared.companies.find(({ id }) => id === state.editing?.id);
          if (row) Object.assign(row, company);
          else shared.companies.push({ id: shared.companies.length + 1, ...company });
          state.editing = null;
        },
      },
    },
  }),
};
