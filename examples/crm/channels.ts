import { randomUUID } from 'node:crypto';
import { sql } from 'live-template-kit/postgres';
import { channel } from 'live-template-kit/server';
import { z } from 'zod';
import { db, openOnce } from './database.ts';

const MOST_CONTACTS = 5;

const Text = z.string().trim().max(80, 'Use 80 characters at most');
const Name = Text.min(1, 'Enter a name');
const Email = z.email('Enter an address such as hello@example.com');
const Contact = z.object({ id: z.uuid(), name: Name, email: Email });
const Company = z.object({
  name: Name,
  email: Email,
  address: z.object({ city: Text }),
  employees: z.int32('Enter a whole number').min(1, 'Enter 1 or more').nullable(),
  contacts: z.array(Contact).max(MOST_CONTACTS).default([]),
});
type Editing = z.infer<typeof Company> & { id?: number };

const NEW_COMPANY: Editing = { name: '', email: '', address: { city: '' }, employees: null, contacts: [] };
const Id = z.coerce.number().int();
const SORTABLE = ['name', 'email', 'city'];

export default {
  crm: channel({
    authorize: () => openOnce().then(() => true),
    state: () => ({ search: '', sort: 'name', descending: false, editing: null as Editing | null }),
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
          const [company] = await db.query<Editing>(sql`
            select id, name, email, json_build_object('city', city) as address, employees, contacts
            from companies where id = ${id}`);
          state.editing = company ?? NEW_COMPANY;
        },
      },
      cancel: (_, { state }) => (state.editing = null),
      // The schema does the checking. What passes is kept, since the fields then show the state again.
      check: {
        schema: Company,
        handle({ contacts, ...company }, { state: { editing } }) {
          if (!editing) return;
          Object.assign(editing, company);
          // By id, as a contact may have been added or removed since the form was sent.
          for (const contact of editing.contacts)
            Object.assign(
              contact,
              contacts.find(({ id }) => id === contact.id),
            );
        },
      },
      'add-contact'(_, { state: { editing } }) {
        if (editing && editing.contacts.length < MOST_CONTACTS)
          editing.contacts.push({ id: randomUUID(), name: '', email: '' });
      },
      'remove-contact'({ id }, { state: { editing } }) {
        if (editing) editing.contacts = editing.contacts.filter((contact) => contact.id !== id);
      },
      save: {
        schema: Company,
        async handle({ name, email, address: { city }, employees, contacts }, { state }) {
          const id = state.editing?.id;
          const values = sql`(${name}, ${email}, ${city}, ${employees}, ${sql.json(contacts)})`;
          await db.query(
            id
              ? sql`update companies set (name, email, city, employees, contacts) = ${values} where id = ${id}`
              : sql`insert into companies (name, email, city, employees, contacts) values ${values}`,
          );
          state.editing = null;
        },
      },
      delete: {
        schema: z.object({ id: Id }),
        async handle({ id }, { state }) {
          await db.query(sql`delete from companies where id = ${id}`);
          state.editing = null;
        },
      },
    },
  }),
};
