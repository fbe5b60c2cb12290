import { use } from 'sprae';
import { compileWithoutEval } from './template/compile-without-eval.ts';

use({ compile: compileWithoutEval });

export * from './index.ts';
