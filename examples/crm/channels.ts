import { sql } from 'live-template-kit/postgres';
import { channel } from 'live-template-kit/server';
import { z } from 'zod';
import { db, openOnce } from './database.ts';

const Company = z.object({
  name: z.string().trim().min(1, 'Enter a name').max(80, 'Use 80 characters at most'),
  email: z.email('Enter an address such as hello@example.com'),
  city: z.string().trim().max(80, 'Use 80 characters at most'),
});
const Id = z.coerce.number().int();
const SORTABLE = ['name', 'email', 'city'];

export default {
  crm: channel({
    authorize: () => openOnce().then(() => true),
    state: () => ({ search: '', sort: 'name', descending: false, editing: null as { id?: number } | null }),
    queries: ({ state }) => ({
      companies: db.live(sql`
        select * from companies
        where strpos(lower(concat_ws(' ', name, email, city)), lower(${state.search})) > 0
        order by ${sql.column(state.sort, SORTABLE)} ${state.descending ? sql`desc` : sql`asc`}, id
        limit 200`),
    }),
    events: {
      search: (payload, { state }) => (state.search = String(payload.search)),
      sort({ column }, { state }) {
        state.descending = state.sort === column && !state.descending;
        state.sort = column;
      },
      star: {
        schema: z.object({ id: Id }),
        handle: ({ id }) => db.query(sql`update companies set starred = not starred where id = ${id}`),
      },
      edit: {
        schema: z.object({ id: Id.optional() }),
        async handle({ id }, { state }) {
          const [company] = await db.query(sql`select * from companies where id = ${id}`);
          state.editing = company ?? {};
        },
      },
      cancel: (_, { state }) => (state.editing = null),
      save: {
        schema: Company,
        async handle({ name, email, city }, { state }) {
          const id = state.editing?.id;
          await db.query(
            id
              ? sql`update companies set name = ${name}, email = ${email}, city = ${city} where id = ${id}`
              : sql`insert into companies (name, email, city) values (${name}, ${email}, ${city})`,
          );
          state.editing = null;
        },
      },
    },
  }),
};
