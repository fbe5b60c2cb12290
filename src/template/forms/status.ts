import { batch } from '../../state/watcher.ts';
import { Scope } from '../scope.ts';
import type { Binder } from '../types.ts';
import { ownership } from './ownership.ts';

/** Gives a form, and all inside it, `$form`. That is empty on the server, and until its file has arrived. */
export const withFormStatus =
  (bindForm: Binder): Binder =>
  (form, context) => {
    const { scope: outer, host, running } = context;
    const scope = new Scope(outer);
    scope.names.$form = { errors: {}, pending: false, dirty: false };
    // A name that is first assigned inside a form belongs to the scope around it.
    scope.set = outer.set.bind(outer);
    bindForm(form, { ...context, scope });

    const show = (status: object): void => batch(() => scope.declare('$form', status));
    const tracker = host.forms?.then((forms) => forms.trackForm(form as HTMLFormElement, show, ownership));
    running.push({ stop: () => void tracker?.then((started) => started.stop()) });
  };
