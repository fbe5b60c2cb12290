import { expect, fixture, live, logged } from '../support/index.js';

const cases = await fixture('templates');

for (const bare of [false, true]) {
  describe(`the template cases, ${bare ? 'as bare children' : 'in a <template>'}`, () => {
    for (const { name, template, state, text, steps } of cases) {
      it(name, async () => {
        const page = await live(template, state, { bare });
        expect(page.text()).to.equal(text);
        for (const step of steps) {
          await (step.patch ? page.patch(...step.patch) : page.set(step.state));
          expect(page.text()).to.equal(step.text);
        }
        expect(logged).to.eql([]);
      });
    }
  });
}
