import { createRequire } from 'node:module';
import { dirname } from 'node:path';

/** The same folder whether this code runs from its source or from dist/. */
export const packageRoot = dirname(createRequire(import.meta.url).resolve('live-template-kit/package.json'));
