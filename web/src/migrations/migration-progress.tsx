// The mean of the tenants' shares is never shown: one large tenant may hold nearly all the data.
import type { VNode } from 'preact';
import {
  describeLeft,
  describeTenants,
  shareOfRecords,
  unitOf,
} from '../../../src/client/migration-standing.js';
import { formatCount, formatDuration, inWords } from '../format.js';
import { Card, Facts } from '../ui/page.js';
import { Bar } from '../ui/status.js';
import type { Subject } from './migration-status.js';

export function MigrationProgress({ migration }: Subject): VNode {
  const { status, direction, records } = migration;
  const { total, done, failed, stalled, running, pending, deferred } = migration.tenantCounts;
  const { batchSize, intervalMs, concurrency } = { ...migration.pace, ...migration.slowed };
  const unit = unitOf(migration);
  const share = shareOfRecords(migration);
  const byData = share !== undefined;
  const title = byData ? 'Data in the new shape' : `${inWords(unit)}s done`;
  const percent = 100 * (share ?? (total > 0 ? done / total : 0));
  const doneOfAll = `${formatCount(done)} of ${formatCount(total)}`;
  return (
    <Card>
      <div class="progress stack padded">
        <div class="headline">
          <p>
            <strong>{title}</strong>{' '}
            {direction === 'down' && <span class="muted">· in reverse</span>}
          </p>
          <span class="number">{byData ? `${Math.floor(percent)}%` : doneOfAll}</span>
        </div>
        <Bar percent={percent} status={status} label={title} />
        <Facts
          layout="figures"
          of={{
            [`${inWords(unit)}s done`]: byData && doneOfAll,
            Failed: formatCount(failed),
            Stalled: stalled > 0 && formatCount(stalled),
            Running: formatCount(running),
            Waiting: formatCount(pending + deferred),
            'Data left': describeLeft(migration),
          }}
        />
        <p class="muted">
          {records &&
            records.uncountedTenants > 0 &&
            `The data of ${formatCount(records.uncountedTenants)} of the ${unit}s has not been counted. `}
          Batches of {formatCount(batchSize)}, {formatCount(concurrency)} at once, with a rest of{' '}
          {formatDuration(intervalMs)} after each.
        </p>
      </div>
    </Card>
  );
}

/** For a row of a list. */
export function ProgressInBrief({ migration }: Subject): VNode {
  return (
    <>
      <p>{describeTenants(migration)}</p>
      <p class="muted">Data left: {describeLeft(migration)}</p>
    </>
  );
}
