import type { ComponentChildren, VNode } from 'preact';
import { useLayoutEffect, useRef, useState } from 'preact/hooks';
import { ErrorNotice } from '../data/loaded.js';
import { Icon } from '../ui/icon.js';
import { Fields, readFields, type Field } from './fields.js';
import { useTask } from './task.js';

export interface FormProps<Values> {
  fields?: Field<Values>[];
  submit: string;
  risky?: boolean;
  /** What must be typed before it can be sent. */
  typed?: string;
  ready?: boolean;
  /** A hidden form keeps its values. */
  hidden?: boolean;
  leave: { label: string; onClick: () => void };
  run: (values: Values, signal: AbortSignal) => Promise<unknown>;
  children?: ComponentChildren;
}

/** The body and the buttons of a dialog. What the API refuses is shown, and nothing typed is lost. */
export function Form<Values>(props: FormProps<Values>): VNode {
  const { fields = [], submit, risky, typed, ready = true, hidden, leave, run, children } = props;
  const task = useTask();
  const [answer, setAnswer] = useState('');
  const blocked = !ready || (typed !== undefined && answer.trim() !== typed);
  const body = useRef<HTMLDivElement>(null);
  useLayoutEffect(() => {
    const first = body.current?.querySelector<HTMLElement>('input, select, textarea');
    if (!hidden) (first ?? body.current)?.focus();
  }, [hidden]);

  return (
    <form
      method="dialog"
      hidden={hidden}
      onSubmit={(event) => {
        event.preventDefault();
        const form = event.currentTarget;
        if (!blocked) task.run(async (signal) => run(readFields(form, fields), signal));
      }}
    >
      <div ref={body} class="body stack" tabIndex={children ? -1 : undefined}>
        {children}
        <Fields of={fields} />
      </div>
      <footer class="stack">
        <ErrorNotice error={task.error} fields={fields} />
        {typed !== undefined && ready && (
          <label class="field">
            <span>
              Type <strong>{typed}</strong> to confirm
            </span>
            <input
              type="text"
              autocomplete="off"
              spellcheck={false}
              value={answer}
              onInput={(event) => setAnswer(event.currentTarget.value)}
            />
          </label>
        )}
        <div class="row">
          <button class="button" type="button" onClick={leave.onClick}>
            {leave.label}
          </button>
          <button
            class={risky ? 'button primary risky' : 'button primary'}
            aria-disabled={blocked || task.busy}
          >
            {task.busy && <Icon name="spinner" />}
            {submit}
          </button>
        </div>
      </footer>
    </form>
  );
}
