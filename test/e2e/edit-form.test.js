import { describe, expect, it } from 'vitest';
import { z } from 'zod';
import { serveThroughProxy, settled, status, texts, useBrowser } from '../support/browser.js';

const open = useBrowser();

const schema = z.object({ id: z.string(), name: z.string().min(2, 'Too short') });
const definition = {
  state: () => ({ people: ['Ann', 'Bob'].map((name) => ({ id: name[0], name })) }),
  events: {
    check: { schema, handle() {} },
    save: {
      schema,
      handle: ({ id, name }, { state }) => (state.people.find((row) => row.id === id).name = name),
    },
  },
};

const TEMPLATE = `<div :scope="{ editing: null }">
  <b :each="person in people" :id="person.id" :onclick="editing = person" :text="person.name"></b>
  <form :if="editing" :sendinput.typed="check" :sendsubmit.typed="save">
    <input type="hidden" name="id" :value="editing.id"><input id="field" name="name" :value="editing.name">
    <p :text="$form.errors.name"></p><i :text="$form.dirty"></i>
    <button>Save</button><button type="reset">Undo</button>
    <button type="button" :onclick="editing = null">Close</button>
    <button type="reset" :onclick="editing = null">Cancel</button>
  </form></div>`;

describe.each(['', 'persist'])('a form that edits one record after another, with "%s"', (attributes) => {
  async function typeForAnn(text) {
    const page = await open((await serveThroughProxy(definition, TEMPLATE, { attributes })).pageUrl);
    await status(page, 'live');
    await page.click('#A');
    await page.waitForFunction(() =>
      performance.getEntriesByType('resource').some(({ name }) => name.includes('editing')),
    );
    await page.focus('#field');
    await page.keyboard.press('End');
    for (const key of text) await page.keyboard.press(key).then(() => settled(page));
    const click = async (...selectors) => {
      for (const selector of selectors) await page.click(selector).then(() => settled(page));
    };
    return { page, click, value: () => expect.poll(() => page.inputValue('#field')) };
  }

  it('keeps what is typed through checks that pass, and never brings it back over a saved value', async () => {
    const { page, click, value } = await typeForAnn('xy');
    await value().toBe('Annxy');
    await click('text=Close', '#A');
    await value().toBe('Annxy');
    await texts(page, 'i').toEqual(['true']);
    await page.fill('#field', 'Saved');
    await click('text="Save"', '#B', '#A');
    await texts(page, 'b, i').toEqual(['Saved', 'Bob', 'false']);
    expect(await page.inputValue('#field')).toBe('Saved');
  });

  it('discards a draft at a reset, also one that closes the form', async () => {
    const { page, click, value } = await typeForAnn('x');
    await click('text=Cancel', '#A');
    await page.press('#field', 'End');
    await page.press('#field', 'z');
    await value().toBe('Annz');
    await click('text=Close', '#A', 'text=Undo');
    await texts(page, 'i').toEqual(['false']);
    await click('#B', '#A');
    expect(await page.inputValue('#field')).toBe('Ann');
  });

  it("shows no record another's errors", async () => {
    const { page, click } = await typeForAnn('');
    await page.fill('#field', 'x');
    await click('text="Save"');
    await texts(page, 'p').toEqual(['Too short']);
    await click('#B');
    await texts(page, 'p').toEqual(['']);
  });
});
