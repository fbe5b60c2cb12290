import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { root } from '../../scripts/shell.js';
import { settled, status, texts, useBrowser } from '../support/browser.js';
import { usePostgres } from '../support/database.js';
import { cli, folderWith } from '../support/process.js';

const open = useBrowser();
const postgres = usePostgres();

it.each(['PGlite', 'a server'])(
  'the CRM on %s searches, sorts, edits, and keeps its data',
  { timeout: 120_000 },
  async (kind) => {
    const cwd = folderWith();
    const env = { DATABASE_URL: kind === 'PGlite' ? '' : await postgres.newDatabase() };
    const serve = (...flags) =>
      cli(['serve', join(root, 'examples/channels.ts'), '--static', root, ...flags], { cwd, env });
    const server = serve();
    const origin = await server.ready;
    await status(await open(origin), 'live');
    expect(existsSync(join(cwd, '.data'))).toBe(false);

    const [page, other] = [await open(`${origin}/examples/crm/`), await open(`${origin}/examples/crm/`)];
    await status(page, 'live');
    expect(existsSync(join(cwd, '.data'))).toBe(kind === 'PGlite');
    const press = (name) => page.getByRole('button', { name, exact: true }).click();
    const field = (name) => page.getByRole('textbox', { name, exact: true });
    const cities = (tab) => texts(tab, 'td:nth-of-type(3)');
    await press('City');
    await cities(page).toEqual(['Austin', 'Lyon', 'Oslo']);
    await page.getByLabel('Search').pressSequentially('KITE');
    await cities(page).toEqual(['Oslo']);
    await page.getByLabel('Search').fill('');

    await press('Edit Acorn Bakery');
    await field('Email').fill('nonsense');
    await press('Save');
    await texts(page, '#email-error').toEqual([expect.stringContaining('Enter an address')]);
    expect(await field('Email').inputValue()).toBe('nonsense');
    await page.keyboard.press('Escape');

    // Neither the draft nor the error follows to the next company.
    await press('Edit Cedar Cycles');
    await expect.poll(() => field('Email').inputValue()).toBe('shop@cedar.example');
    await texts(page, '#email-error').toEqual(['']);
    await field('City').fill('Porto');
    await press('Save');
    await cities(other).toEqual(['Lyon', 'Oslo', 'Porto']);

    // A nested field's error shows once it is left, and goes while it is mended.
    await press('New');
    await field('Name').fill('Dune Books');
    await field('Email').fill('desk@dune.example');
    await page.getByLabel('Employees').fill('12');
    await press('Add a contact');
    const contact = page.getByRole('group', { name: 'Contact 1' });
    await contact.getByLabel('Email').fill('sales@');
    await contact.getByLabel('Name').focus();
    await texts(page, 'fieldset [role=alert]').toEqual(['', expect.stringContaining('Enter an address')]);
    await contact.getByLabel('Name').fill('Sales');
    await contact.getByLabel('Email').fill('sales@dune.example');
    await texts(page, 'fieldset [role=alert]').toEqual(['', '']);
    await press('Save');
    await press('Edit Dune Books');
    expect(await contact.getByLabel('Email').inputValue()).toBe('sales@dune.example');
    expect(await page.getByLabel('Employees').inputValue()).toBe('12');
    const questions = [];
    page.once('dialog', (dialog) => {
      questions.push(dialog.message());
      return dialog.accept();
    });
    await press('Delete');
    await cities(page).toEqual(['Lyon', 'Oslo', 'Porto']);
    expect(questions).toEqual(['Delete Dune Books?']);
    expect(page.problems).toEqual([]);

    // With no server at all, the star shows at once.
    server.child.kill('SIGTERM');
    await server.exited;
    await status(page, 'offline');
    await press('Star Blue Kite Studio');
    await texts(page, '[aria-pressed]').toEqual(['☆', '★', '☆']);
    await serve('--port', new URL(origin).port).ready;
    await settled(page);
    await texts(other, '[aria-pressed]').toEqual(['☆', '★', '☆']);
    await cities(other).toEqual(['Lyon', 'Oslo', 'Porto']);
  },
);
