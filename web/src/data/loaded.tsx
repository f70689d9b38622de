import type { ComponentChildren, VNode } from 'preact';
import { TenantflowError } from '../../../src/client/rest.js';
import { messageOf } from '../../../src/runtime/errors.js';
import { pathTo } from '../paths.js';
import { Icon } from '../ui/icon.js';
import { Notice } from '../ui/notice.js';
import { plainWords } from '../words/plain-words.js';
import { mayPass, reloadAll, type Resource } from './resource.js';

interface LoadedProps<Data> {
  from: Resource<Data>;
  children: (data: Data) => ComponentChildren;
}

/** Shows a resource: that it is loading, why it cannot be loaded, or its data. */
export function Loaded<Data>({ from: { data, error }, children }: LoadedProps<Data>): VNode {
  return (
    <>
      <ErrorNotice error={error}>
        {mayPass(error) && (
          <>
            <p class="muted">
              {data !== undefined && 'What you see may be out of date. '}
              The console keeps trying.
            </p>
            <button class="button" type="button" onClick={reloadAll}>
              Try now
            </button>
          </>
        )}
      </ErrorNotice>
      {data === undefined ? !error && <Loading /> : children(data)}
    </>
  );
}

function Loading(): VNode {
  return (
    <div class="empty loading muted" role="status">
      <Icon name="spinner" />
      Loading
    </div>
  );
}

interface ErrorProps {
  error: unknown;
  /** Those of the form that was refused. */
  fields?: { name: string; label: string }[];
  children?: ComponentChildren;
}

export function ErrorNotice({ error, fields, children }: ErrorProps): VNode | null {
  if (!error) return null;
  const problem = error instanceof TenantflowError ? error.problem : undefined;
  if (problem?.code === 'api_unreachable') {
    return (
      <Notice tone="bad" title="The API does not answer">
        <p>Check your connection, and that the API is running. Jobs go on without it.</p>
        {children}
      </Notice>
    );
  }
  return (
    <Notice tone="bad">
      <p>
        {plainWords(messageOf(error), fields)}{' '}
        {problem?.jobId && <a href={pathTo.job(problem.jobId)}>Open that job</a>}
      </p>
      {children}
    </Notice>
  );
}
