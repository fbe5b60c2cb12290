import { createHash } from 'node:crypto';
import { channel } from 'live-template-kit/server';
import { z } from 'zod';

export default {
  fingerprints: channel({
    state: () => ({ files: [] as { name: string; size: number; sha256: string }[] }),
    events: {
      fingerprint: {
        uploads: { maxBytes: 50_000_000, types: ['image/*', 'application/pdf'] },
        schema: z.object({ file: z.file('Choose a file') }),
        async handle({ file }, { state }) {
          const hash = createHash('sha256');
          for await (const chunk of file.stream()) hash.update(chunk);
          state.files.unshift({ name: file.name, size: file.size, sha256: hash.digest('hex') });
        },
      },
    },
  }),
};
