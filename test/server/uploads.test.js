import { readdirSync, rmSync, statSync } from 'node:fs';
import { request } from 'node:http';
import { join as joinPath } from 'node:path';
import { channel, createServer } from 'live-template-kit/server';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { openRoom } from '../support/channels.js';
import { folderWith } from '../support/process.js';
import { join, start } from '../support/wire.js';

const definition = {
  events: {
    plain: () => {},
    save: {
      uploads: { maxBytes: 1000, types: ['text/*'], maxFiles: 2 },
      async handle({ files, note }, { reply, reject }) {
        if (note === 'no') reject('No');
        reply([
          note,
          ...(await Promise.all(
            [files].flat().map(async (file) => `${file.name} ${file.type} ${await file.text()}`),
          )),
        ]);
      },
    },
  },
};

const file = (text, name = 'a.txt', type = 'text/plain') => new File([text], name, { type });

/** Returns the function that lists the uploads on disk. */
function ownTemporaryFolder() {
  const folder = folderWith();
  vi.stubEnv('TMPDIR', folder);
  onTestFinished(() => vi.unstubAllEnvs());
  return () =>
    readdirSync(folder, { recursive: true }).filter((name) =>
      statSync(joinPath(folder, name), { throwIfNoEntry: false })?.isFile(),
    );
}

describe('an event with uploads', () => {
  it('works after the temporary folder was cleaned away', async () => {
    ownTemporaryFolder();
    const { live } = await openRoom(definition);
    const save = () => live.send('save', { note: 'hi', files: [file('one')] });
    await save();
    rmSync(process.env.TMPDIR, { recursive: true });
    expect(await save()).toEqual(['hi', 'a.txt text/plain one']);
  });

  it('gets a file from deep in the payload in its place', async () => {
    const handle = async ({ order }, { reply }) => reply([order.note, await order.items[1].photo.text()]);
    const { live } = await openRoom({
      events: { save: { uploads: { maxBytes: 1000, types: ['text/*'] }, handle } },
    });
    const order = { note: 'hi', items: [{}, { photo: file('one') }] };
    expect(await live.send('save', { order })).toEqual(['hi', 'one']);
  });

  it('gets its files under harmless names, which are gone afterwards', async () => {
    const onDisk = ownTemporaryFolder();
    const { live } = await openRoom(definition);
    const files = [file('one', '../..\\a\n.txt'), file('', '..')];
    expect(await live.send('save', { note: 'hi', files })).toEqual([
      'hi',
      'a.txt text/plain one',
      'file text/plain ',
    ]);
    await expect(live.send('save', { note: 'no', files })).rejects.toThrow('No');
    expect(onDisk()).toEqual([]);
  });

  it('refuses by field what is over its limits, and any other event refuses files', async () => {
    const { live } = await openRoom(definition);
    const refusal = (name, files) =>
      live.send(name, { files }).catch((error) => error.errors.files ?? error.message);
    expect(await refusal('save', file('x'.repeat(1001)))).toBe('must be 1 kB at most');
    expect(await refusal('save', file('x', 'a', 'image/png'))).toBe('must be of type text/*');
    expect(await refusal('save', [file('1'), file('2'), file('3')])).toBe('takes 2 files at most');
    for (const name of ['plain', 'constructor'])
      expect(await refusal(name, file('x'))).toMatch(/takes no files.*uploads: \{/);
  });

  it('must state its limits', () => {
    expect(() =>
      createServer({ channels: { a: { events: { save: { uploads: true, handle() {} } } } } }),
    ).toThrow('needs limits');
  });
});

describe('the upload route', () => {
  async function ticketFor(size, options) {
    const onDisk = ownTemporaryFolder();
    const { url, log } = await start({ test: channel(definition) }, options);
    const live = await join(url, 'test');
    const ticket = await live.pushEvent('$upload', {
      event: 'save',
      files: [{ field: 'files', name: 'a', type: 'text/plain', size }],
    });
    const address = `${url}/upload/${ticket}`;
    const put = async (body, path = `${address}/0`) => (await fetch(path, { method: 'PUT', body })).status;
    return { url, log, address, put, onDisk, redeem: () => live.pushEvent('save', { $upload: ticket }) };
  }

  it('takes only the announced size, with a ticket that works once', async () => {
    const { url, address, put, redeem, onDisk } = await ticketFor(3);
    expect([
      await put('x'.repeat(500_000)),
      await put('x'),
      await put('abc', `${address}/1`),
      await put('abc', `${url}/upload/guess/0`),
    ]).toEqual([400, 400, 400, 400]);
    expect(onDisk()).toEqual([]);
    expect([await put('old'), await put('new'), await redeem()]).toEqual([
      204,
      204,
      [null, 'a text/plain new'],
    ]);
    await expect(redeem()).rejects.toThrow('expired');
  });

  it('keeps nothing of an upload that is cut, withdrawn or never used', async () => {
    const { address, put, onDisk, log } = await ticketFor(3, { limits: { resumeMs: 2000 } });
    const cut = request(`${address}/0`, { method: 'PUT' }).on('error', () => {});
    cut.write('a');
    await expect.poll(onDisk).toHaveLength(1);
    cut.destroy();
    await expect.poll(onDisk).toEqual([]);
    expect([await put('abc'), onDisk().length]).toEqual([204, 1]);
    await expect.poll(onDisk).toEqual([]);
    expect(log).toEqual([]);

    const other = await ticketFor(3);
    await other.put('abc');
    await fetch(other.address, { method: 'DELETE' });
    expect(other.onDisk()).toEqual([]);
  });

  it('holds limits.uploadBytes at most', async () => {
    expect(await (await ticketFor(3, { limits: { uploadBytes: 2 } })).put('abc')).toBe(503);
  });
});
