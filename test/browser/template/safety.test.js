import { expect, live, replace } from '../support/index.js';

describe('state stays data', () => {
  it(':text is text', async () => {
    const page = await live('<p :text="t"></p>', { t: '<img src=x>' });
    expect([page.text(), page.$('img')]).to.eql(['<img src=x>', null]);
  });

  for (const url of [
    'javascript:run()',
    ' JaVaScRiPt:run()',
    'java\nscript:run()',
    '\x01javascript:run()',
    ['javascript:run()'],
  ]) {
    it(`the URL ${JSON.stringify(url)} reaches no link, form or frame`, async () => {
      const page = await live(
        `<a :href="u"></a><a :href.tick="u"></a><a :="{ href: u }"></a><form :action="u"><button :formaction="u"></button></form>
         <iframe :src="u"></iframe><object :data="u"></object><svg><a :href="u"><set attributeName="href" :to="u"></set></a></svg>
         <x-link :href="u"></x-link>`,
        { u: 'about:blank' },
      );
      expect(page.$('a').href).to.equal('about:blank');
      await page.patch(replace('/u', url));
      expect(page.element.innerHTML).not.to.match(/run\(|about:blank/);
      expect(page.$('x-link').href).to.equal(undefined);
    });
  }

  it('spread keys from state add no handler, and srcdoc needs a sandbox', async () => {
    const page = await live(
      '<a :="a"></a><iframe :srcdoc="h"></iframe><iframe sandbox :srcdoc="h"></iframe>',
      { a: { title: 'x', onclick: 'run()' }, h: 'hi' },
    );
    expect(page.$('a').getAttributeNames()).to.eql(['title']);
    expect(page.$$('iframe').map((frame) => frame.srcdoc)).to.eql(['', 'hi']);
  });

  it(':html keeps markup and drops what would run', async () => {
    const h = `<a href="javascript:run()" onclick="run()" :text="1" title="t">x</a><script>run()</script><live-template consume-context="c"><b :text="run()"></b></live-template>`;
    const page = await live('<div :html="h"></div><template :html="h"></template>', { h });
    expect(page.element.innerHTML).to.equal('<div><a title="t">x</a></div><a title="t">x</a>');
    await page.patch(replace('/h', '<i>y</i>'));
    expect(page.element.innerHTML).to.equal('<div><i>y</i></div><i>y</i>');
  });

  it(':html shows nothing of a form that hides its own methods', async () => {
    for (const name of ['getAttributeNames', 'getAttribute', 'removeAttribute']) {
      const page = await live('<div :html="h"></div>', {
        h: `<form action="javascript:run()"><input name="${name}"></form>`,
      });
      expect(page.element.innerHTML).not.to.contain('run()');
    }
  });

  it('no patch reaches a prototype', async () => {
    for (const path of ['/__proto__/polluted', '/constructor/prototype/polluted', '/xs/__proto__/polluted']) {
      const page = await live('<p :text="polluted"></p>', { xs: [] });
      page.join.patch([{ op: 'add', path, value: 'yes' }]);
      await page.server.next('lvs_refresh');
      expect([{}.polluted, [].polluted, page.text()]).to.eql([undefined, undefined, '']);
    }
  });
});
