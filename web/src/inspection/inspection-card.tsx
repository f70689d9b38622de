import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import type { InspectionResult, InstanceInspection } from '../../../src/client/inspection.js';
import { counted } from '../../../src/client/wording.js';
import { Loaded } from '../data/loaded.js';
import { useResource } from '../data/resource.js';
import { Action } from '../forms/action.js';
import { Warnings } from '../jobs/warnings.js';
import { useSession } from '../session.js';
import { Empty, Notice } from '../ui/notice.js';
import { Card } from '../ui/page.js';
import { Status } from '../ui/status.js';
import { Ago } from '../ui/time.js';
import { plainWords } from '../words/plain-words.js';
import { OwnershipMap } from './ownership-map.js';

const MOST_MESSAGES = 3;

/** It shows what was stored. Only its button reads the instance's database. */
export function InspectionCard({ instanceId }: { instanceId: string }): VNode {
  const { api } = useSession();
  const [running, setRunning] = useState(false);
  const inspection = useResource(
    async (call) => {
      const latest = await api.instances.inspection(instanceId, call);
      setRunning(latest.running);
      return latest;
    },
    [instanceId, running],
    { everyMs: running ? 1000 : 60_000 },
  );
  const inspect = (
    <Action
      label={inspection.data?.result ? 'Inspect again' : 'Inspect'}
      needs="start_jobs"
      ask={{
        title: 'Inspect the database?',
        lead: 'A worker samples 1,000 documents of each collection, and reads up to five small tenants whole. It writes nothing there. It reads from the primary, and scans collections that lack an index, so choose a quiet time.',
        submit: 'Inspect',
      }}
      run={() => api.instances.inspect(instanceId)}
    />
  );
  return (
    <Card
      title="How collections lead to a tenant"
      aside={running ? <Status of="running" /> : inspect}
    >
      <Loaded from={inspection}>{(latest) => <Latest {...latest} />}</Loaded>
    </Card>
  );
}

function Latest({ running, result, outdated, error }: InstanceInspection): VNode {
  return (
    <>
      {error && !running && (
        <Notice tone="bad" title="The last inspection failed">
          <p>{plainWords(error.message)}</p>
        </Notice>
      )}
      {outdated && (
        <Notice tone="warn" title="The tenancy profile has changed since this inspection" />
      )}
      {result ? (
        <Result {...result} />
      ) : (
        <Empty title={running ? 'A worker is inspecting the database' : 'Not inspected yet'}>
          An inspection checks the data against the tenancy profile.
          {!running && ' An operator can start one.'}
        </Empty>
      )}
    </>
  );
}

function Result({ inspectedAt, collections, warnings }: InspectionResult): VNode {
  const missed = collections.flatMap(({ unaccounted }) => unaccounted ?? []);
  const unindexed = collections.filter(({ missingIndexes }) => missingIndexes.length > 0).length;
  return (
    <div class="padded stack">
      <p class="muted">
        Inspected <Ago at={inspectedAt} />: {counted(collections.length, 'collection')}
        {unindexed > 0 && `, with indexes missing in ${counted(unindexed, 'collection')}`}. Numbers
        are documents{collections.some(({ estimated }) => estimated) && ', and ~ marks an estimate'}
        . Select a collection for its details.
      </p>
      {missed.length > 0 && (
        <Notice
          tone={missed.every(({ isGlobal }) => isGlobal) ? 'warn' : 'bad'}
          title={`The profile misses tenants' documents in ${counted(missed.length, 'collection')}`}
        >
          {missed.slice(0, MOST_MESSAGES).map(({ message }) => (
            <p>{message}</p>
          ))}
          {missed.length > MOST_MESSAGES && <p>The rest are marked below.</p>}
        </Notice>
      )}
      <OwnershipMap collections={collections} />
      <Warnings of={warnings} />
    </div>
  );
}
