import type { ComponentChildren, VNode } from 'preact';
import { useState } from 'preact/hooks';
import type { Permission } from '../../../src/client/roles.js';
import { ErrorNotice } from '../data/loaded.js';
import { reloadAll } from '../data/resource.js';
import { useSession } from '../session.js';
import { Icon, type IconName } from '../ui/icon.js';
import { Dialog } from './dialog.js';
import { Form, type FormProps } from './form.js';
import { useTask } from './task.js';

interface Question<Values> extends Pick<FormProps<Values>, 'fields' | 'typed'> {
  title: string;
  lead?: string;
  submit?: string;
}

interface ActionProps<Values, Result> {
  label: string;
  needs: Permission;
  icon?: IconName;
  look?: 'primary' | 'risky';
  /** A dialog that comes first. Without one, it runs at once. */
  ask?: Question<Values>;
  run: (values: Values) => Promise<Result>;
  /** For a result that the page itself does not show. */
  outcome?: (result: Result) => ComponentChildren;
}

/** A button that calls the API. It is not there for a role that may not use it. */
export function Action<Values, Result>(props: ActionProps<Values, Result>): VNode | null {
  const { label, needs, icon, look, ask, run, outcome } = props;
  const { may } = useSession();
  const task = useTask();
  const [asking, setAsking] = useState(false);
  const [message, setMessage] = useState<ComponentChildren>();
  if (!may(needs)) return null;

  const perform = async (values: Values): Promise<void> => {
    const result = await run(values);
    setAsking(false);
    setMessage(outcome?.(result));
    reloadAll();
  };
  const performAtOnce = (): Promise<void> =>
    perform({} as Values).catch((error: unknown) => setMessage(<ErrorNotice error={error} />));

  return (
    <>
      <button
        class={`button ${look ?? ''}`}
        aria-disabled={task.busy}
        onClick={() => (ask ? setAsking(true) : task.run(performAtOnce))}
      >
        {icon && <Icon name={icon} />}
        {label}
      </button>
      {ask && asking && (
        <Dialog title={ask.title} lead={ask.lead} onClose={() => setAsking(false)}>
          <Form
            fields={ask.fields}
            typed={ask.typed}
            submit={ask.submit ?? label}
            risky={look === 'risky'}
            leave={{ label: 'Close', onClick: () => setAsking(false) }}
            run={perform}
          />
        </Dialog>
      )}
      {message && (
        <Dialog title={label} onClose={() => setMessage(undefined)}>
          <div class="body stack">{message}</div>
          <footer>
            <div class="row">
              <button class="button" onClick={() => setMessage(undefined)}>
                Close
              </button>
            </div>
          </footer>
        </Dialog>
      )}
    </>
  );
}
