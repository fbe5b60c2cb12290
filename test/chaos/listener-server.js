import { appendFileSync } from 'node:fs';
import { connect } from 'live-template-kit/postgres';

// The process that the listeners' chaos test kills. What a handler got is on disk before it returns.
const [url, feed, ...files] = process.argv.slice(2);
const db = await connect(url, { feed, waitMs: 60_000 });
for (const [index, file] of files.entries()) {
  await db.onChange(`listener ${index}`, { table: ['accounts', 'entries'] }, async (changes) => {
    if (index) await new Promise(setImmediate);
    appendFileSync(file, `\n${JSON.stringify(changes)}`);
  });
}
console.log('listening');
