import { missingFile, type LiveError } from '../client/live-error.ts';
import type * as Forms from '../features/forms.ts';
import { loadFeature } from '../features/load.ts';
import type * as Uploads from '../features/uploads.ts';

type OnError = (error: LiveError) => void;

/** The markup that shows a template will need a feature's file. */
export const NEEDS_FORMS = /\$form|\.typed|method="dialog/i;
export const NEEDS_UPLOADS = /type="file|\.files|\.uploads/i;

/** Tries until the file arrives. `onError` hears of the first failure. */
const load = <Module>(name: string, importIt: () => Promise<Module>, onError: OnError): Promise<Module> =>
  new Promise((onLoad) => {
    void loadFeature(name, importIt, {
      signal: new AbortController().signal,
      onError: (cause) => onError(missingFile(cause)),
      onLoad,
    });
  });

export const loadForms = (onError: OnError): Promise<typeof Forms> =>
  load('forms', () => import('../features/forms.ts'), onError);

export const loadUploads = (onError: OnError): Promise<typeof Uploads> =>
  load('uploads', () => import('../features/uploads.ts'), onError);
