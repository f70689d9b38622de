import type { VNode } from 'preact';
import { useEffect, useState } from 'preact/hooks';
import type { Discovery, DiscoveryProgress, Instance } from '../../../src/client/registry.js';
import { ErrorNotice } from '../data/loaded.js';
import { reloadAll } from '../data/resource.js';
import { formatCount } from '../format.js';
import { Dialog } from '../forms/dialog.js';
import { useTask } from '../forms/task.js';
import { useSession } from '../session.js';
import { Icon } from '../ui/icon.js';
import { Notice } from '../ui/notice.js';
import { Meter } from '../ui/status.js';
import { Table } from '../ui/table.js';

const LABEL = 'Discover tenants';
const MOST_LISTED = 100;

export function DiscoverTenants({ instance }: { instance: Instance }): VNode | null {
  const { may } = useSession();
  const [open, setOpen] = useState(false);
  if (!may('edit_registry')) return null;
  return (
    <>
      <button class="button" onClick={() => setOpen(true)}>
        {LABEL}
      </button>
      {open && <Discovering instanceId={instance.id} onClose={() => setOpen(false)} />}
    </>
  );
}

/** It starts when it is drawn. If it is closed early, the API still goes on to the end. */
function Discovering({ instanceId, onClose }: { instanceId: string; onClose: () => void }): VNode {
  const { api } = useSession();
  const task = useTask();
  const [progress, onProgress] = useState<DiscoveryProgress>();
  const [result, setResult] = useState<Discovery>();
  useEffect(() => {
    task.run(async (signal) => {
      const options = { onProgress, listAtMost: MOST_LISTED, signal };
      setResult(await api.instances.discover(instanceId, options).finally(reloadAll));
    });
  }, []);
  return (
    <Dialog title={LABEL} onClose={onClose}>
      <div class="body stack">
        <ErrorNotice error={task.error} />
        {!progress && !task.error && (
          <p class="row muted" role="status">
            <Icon name="spinner" />
            Reading the tenant records
          </p>
        )}
        {progress && <Progress of={progress} isDone={Boolean(result)} />}
        {progress && result && <Outcome totals={progress} skipped={result.skipped} />}
      </div>
      <footer>
        <div class="row">
          <button class="button" onClick={onClose}>
            Close
          </button>
        </div>
      </footer>
    </Dialog>
  );
}

function Progress({ of, isDone }: { of: DiscoveryProgress; isDone: boolean }): VNode {
  const { found, checked } = of;
  return (
    <div>
      <p role="status">
        Checked {formatCount(checked)} of {formatCount(found)} tenant records
      </p>
      <Meter
        percent={found > 0 ? (100 * checked) / found : 100}
        status={isDone ? 'done' : 'running'}
        label="Tenant records checked"
      />
    </div>
  );
}

function Outcome(props: { totals: DiscoveryProgress; skipped: Discovery['skipped'] }): VNode {
  const { totals, skipped } = props;
  return (
    <>
      <Notice
        tone={totals.registered > 0 ? 'good' : 'neutral'}
        title={`New tenants registered: ${formatCount(totals.registered)}`}
      />
      {totals.skipped > skipped.length && (
        <Notice tone="warn" title={`Skipped: ${formatCount(totals.skipped)}`}>
          <p>
            These are the first {skipped.length}. <code>tenantflow instances discover --json</code>{' '}
            lists all.
          </p>
        </Notice>
      )}
      <Table
        label="Skipped"
        rows={skipped}
        columns={[
          { title: 'Skipped', cell: ({ code }) => <code>{code}</code> },
          { title: 'Why', cell: ({ reason }) => reason },
        ]}
      />
    </>
  );
}
