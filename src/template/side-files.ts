import { missingFile, type LiveError } from '../client/live-error.ts';
import type * as Forms from '../features/forms.ts';
import { loadFeature } from '../features/load.ts';
import type * as Uploads from '../features/uploads.ts';

/** A feature's file beside the bundle, and the markup that shows a template will need it. */
export class SideFile<Module> {
  /** There once the file has arrived. */
  module: Module | undefined;

  constructor(
    readonly name: string,
    readonly importIt: () => Promise<Module>,
    readonly neededBy: RegExp,
  ) {}

  /** Loads the file if this markup will need it. */
  loadFor(markup: string, onError: (error: LiveError) => void): Promise<Module> | undefined {
    return this.neededBy.test(markup) ? this.load(onError) : undefined;
  }

  /** Tries until the file arrives. `onError` hears of the first failure. */
  load(onError: (error: LiveError) => void): Promise<Module> {
    return new Promise((resolve) => {
      void loadFeature(this.name, this.importIt, {
        signal: new AbortController().signal,
        onLoad: (module) => {
          this.module = module;
          resolve(module);
        },
        onError: (cause) => onError(missingFile(cause)),
      });
    });
  }
}

export const formsFile = new SideFile<typeof Forms>(
  'forms',
  () => import('../features/forms.ts'),
  /\$form\b|\.typed\b|method="dialog/i,
);

export const uploadsFile = new SideFile<typeof Uploads>(
  'uploads',
  () => import('../features/uploads.ts'),
  /type="file|\.(files|uploads)\b/i,
);
