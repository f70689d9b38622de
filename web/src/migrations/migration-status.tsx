import type { VNode } from 'preact';
import type { BackgroundMigration, Change } from '../../../src/client/evolution.js';
import { Notice } from '../ui/notice.js';
import { Status } from '../ui/status.js';
import { plainWords } from '../words/plain-words.js';

export interface Subject {
  migration: BackgroundMigration;
  /** The change that the migration is the middle of, if it is. */
  change?: Change;
}

export function MigrationStatus({ migration, change }: Subject): VNode {
  const { status, direction, errors } = migration;
  const isHalted = status === 'paused' || status === 'stalled';
  const own = status === 'running' && direction === 'down' ? 'reversing' : status;
  const isFailing = Boolean(change?.error) || errors.some(({ resolved }) => !resolved);
  return (
    <span class="row">
      <Status of={isHalted ? status : (change?.phase ?? own)} />
      {isFailing && <Status of="has_errors" />}
    </span>
  );
}

export function UpgradeWarnings({ of }: { of: BackgroundMigration[] }): VNode | null {
  const warnings = of.flatMap(({ upgradeWarnings }) => upgradeWarnings);
  if (warnings.length === 0) return null;
  return (
    <Notice tone="warn" title="Before you upgrade or downgrade">
      {warnings.map((warning) => (
        <p>{plainWords(warning)}</p>
      ))}
    </Notice>
  );
}
