import type { VNode } from 'preact';
import { useEffect } from 'preact/hooks';
import { ErrorNotice } from './data/loaded.js';
import { Fields, readFields, type Field } from './forms/fields.js';
import { useTask } from './forms/task.js';
import { openSession } from './session.js';
import { Brand } from './ui/brand.js';
import { Notice } from './ui/notice.js';

const FIELDS: Field<{ token: string }>[] = [
  { name: 'token', label: 'API key or access token', kind: 'secret', required: true },
];

interface SignInProps {
  expired: boolean;
  onAccepted: (token: string) => void;
}

export function SignIn({ expired, onAccepted }: SignInProps): VNode {
  const task = useTask();
  useEffect(() => {
    document.title = 'Sign in · tenantflow';
    document.querySelector('input')?.focus();
  }, []);
  const submit = (form: HTMLFormElement): void =>
    task.run(async () => {
      const token = readFields(form, FIELDS).token.replace(/^Bearer +/i, '');
      await openSession(token);
      onAccepted(token);
    });

  return (
    <main class="sign-in">
      <Brand />
      <form
        class="card stack"
        method="dialog"
        onSubmit={(event) => {
          event.preventDefault();
          submit(event.currentTarget);
        }}
      >
        <h1>Sign in</h1>
        {expired && !task.error && (
          <Notice tone="warn" title="You have been signed out">
            <p>Your token has expired or was revoked. Sign in again to go on where you were.</p>
          </Notice>
        )}
        <Fields of={FIELDS} />
        <ErrorNotice error={task.error} />
        <button class="button primary" aria-disabled={task.busy}>
          Sign in
        </button>
        <p class="muted">
          It is kept in this tab only. Make a key with <code>tenantflow keys create</code>. The
          local stack has its keys in <code>stack.json</code>.
        </p>
      </form>
    </main>
  );
}
