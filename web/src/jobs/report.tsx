import type { VNode } from 'preact';
import {
  caveatsOf,
  describeShared,
  foundNothing,
  idsInTextOf,
  limitsOf,
  maskingOf,
  migrationsOf,
  placeOf,
  retainedOf,
  unitOf,
  whyRetained,
} from '../../../src/client/caveats.js';
import { formatBytes } from '../../../src/client/wording.js';
import type { CollectionReport, Report } from '../../../src/report.js';
import { formatCount, formatDuration, inWords } from '../format.js';
import { Notice } from '../ui/notice.js';
import { Card, Facts } from '../ui/page.js';
import { Table, type Column } from '../ui/table.js';
import { Moment } from '../ui/time.js';
import { plainWords } from '../words/plain-words.js';
import { findingName, stepName, storeName, USER_ACTIONS } from '../words/terms.js';
import { Warnings } from './warnings.js';

type Measure = Exclude<keyof CollectionReport, 'name' | 'targetName' | 'idsInText'>;

export function ReportView({ report, title }: { report: Report; title?: string }): VNode {
  const { warnings, errors = [], verification, services = [], users = [], skipped } = report;
  return (
    <Card title={title}>
      <div class="padded stack">
        <Figures report={report} />
        {errors.map(({ collection, message }) => (
          <Notice tone="bad" title={collection}>
            <p>{plainWords(message)}</p>
          </Notice>
        ))}
        <Caveats of={report} />
        <Warnings of={warnings} />
        {report.sharedDocuments?.map((shared) => (
          <p>{describeShared(shared)}.</p>
        ))}
        {[
          ...maskingOf(report),
          ...migrationsOf(report),
          ...idsInTextOf(report),
          ...limitsOf(report),
        ].map((note) => (
          <p class="muted">{note}.</p>
        ))}
      </div>
      <Table
        label="Findings"
        rows={verification?.findings ?? []}
        columns={[
          {
            title: 'Found in',
            cell: ({ collection }) =>
              collection === '*' ? 'The whole tenant' : <code>{collection}</code>,
          },
          { title: 'Kind', cell: ({ kind }) => findingName(kind) },
          {
            title: 'Sample ids',
            class: 'wide-only',
            cell: ({ sampleIds }) => <code class="muted">{sampleIds.join(', ')}</code>,
          },
          { title: 'Count', class: 'number', cell: ({ count }) => formatCount(count) },
        ]}
      />
      <Collections of={report.collections} />
      <Table
        label="Services"
        rows={services}
        columns={[
          { title: 'Service', cell: ({ name }) => name },
          { title: 'Kind', cell: ({ kind }) => storeName(kind) },
          services.some(({ checksums }) => checksums) && {
            title: 'Checksums',
            cell: ({ checksums }) =>
              checksums && (checksums.source === checksums.target ? 'Equal' : 'Different'),
          },
          { title: 'Items', class: 'number', cell: ({ items }) => formatCount(items) },
          { title: 'Size', class: 'number', cell: ({ bytes }) => bytes && formatBytes(bytes) },
        ]}
      />
      <Table
        label="Users"
        rows={users}
        columns={[
          { title: 'User', cell: ({ email }) => email },
          { title: 'Address in the target', cell: ({ effectiveEmail }) => effectiveEmail },
          { title: 'Action', cell: ({ action }) => USER_ACTIONS[action] },
        ]}
      />
      <Table
        label="Kept on purpose"
        rows={retainedOf(report)}
        columns={[
          { title: 'Kept on purpose', cell: (one) => <code>{placeOf(one)}</code> },
          {
            title: 'Why',
            cell: (one) => (
              <span class="muted">
                {inWords(unitOf(one))}s that {plainWords(whyRetained(one))}
              </span>
            ),
          },
          {
            title: 'Count',
            class: 'number',
            cell: ({ count, reason }) =>
              reason === 'service_uncounted' ? 'Unknown' : formatCount(count),
          },
        ]}
      />
      <Table
        label="Skipped"
        rows={skipped}
        columns={[
          {
            title: 'Skipped',
            cell: ({ name, reason }) => (isOfStep(reason) ? stepName(name) : <code>{name}</code>),
          },
          { title: 'Why', cell: ({ reason }) => <span class="muted">{plainWords(reason)}</span> },
        ]}
      />
    </Card>
  );
}

/** Steps and collections are skipped in one list. Only a step's reason is a sentence. */
function isOfStep(reason: string): boolean {
  return /^[A-Z].*\.$/.test(reason);
}

function Caveats({ of: report }: { of: Report }): VNode | null {
  const caveats = caveatsOf(report);
  return caveats.length > 0 ? <Notice tone="warn" title={`Note: ${caveats.join(', ')}`} /> : null;
}

function Outcome({ report }: { report: Report }): VNode {
  const toned = (tone: string, text: string): VNode => (
    <span class="toned" data-tone={tone}>
      {text}
    </span>
  );
  if (!report.verification) return toned('warn', 'Nothing to verify');
  if (!report.verification.passed) return toned('bad', 'Failed');
  return caveatsOf(report).length > 0
    ? toned('warn', 'Passed, with exceptions')
    : toned('good', 'Passed');
}

function Figures({ report }: { report: Report }): VNode {
  const { collections, verification, estimate, freezeMs, retainedUntil } = report;
  const about = (seconds: number): string =>
    `about ${formatDuration(seconds * 1000, { whole: true })}`;
  const hasData = collections.length > 0;
  return (
    <Facts
      layout="figures"
      of={{
        Documents: hasData && formatCount(sumOf(collections, 'documents')),
        Size: hasData && formatBytes(sumOf(collections, 'bytes')),
        Collections: hasData && formatCount(collections.length),
        Took: !report.dryRun && !estimate && formatDuration(report.durationMs),
        'Would take': estimate && about(estimate.totalSeconds),
        'Would freeze for': estimate && about(estimate.freezeSeconds),
        'Writes frozen for': freezeMs !== undefined && formatDuration(freezeMs),
        Verification: (verification ?? (foundNothing(report) && !report.dryRun)) && (
          <Outcome report={report} />
        ),
        'Source kept until': retainedUntil && <Moment at={retainedUntil} />,
      }}
    />
  );
}

function Collections({ of: collections }: { of: CollectionReport[] }): VNode {
  const column = (
    title: string,
    measure: Measure,
    format = formatCount,
  ): Column<CollectionReport> => ({
    title,
    class: 'number',
    cell: (collection) => format(collection[measure] ?? 0),
    total: format(sumOf(collections, measure)),
  });
  const ifAny = (title: string, measure: Measure): Column<CollectionReport> | false =>
    sumOf(collections, measure) > 0 && column(title, measure);
  return (
    <Table
      label="Collections"
      rows={collections}
      columns={[
        {
          title: 'Collection',
          total: 'Total',
          cell: ({ name, targetName = name }) => (
            <code>{targetName === name ? name : `${name} → ${targetName}`}</code>
          ),
        },
        column('Documents', 'documents'),
        ifAny('New ids', 'remappedIds'),
        ifAny('Shared, and kept', 'detached'),
        ifAny('Of other tenants', 'left'),
        ifAny('Left out', 'leftOut'),
        ifAny('Expired', 'expired'),
        column('Size', 'bytes', formatBytes),
      ]}
    />
  );
}

function sumOf(collections: CollectionReport[], measure: Measure): number {
  return collections.reduce((total, collection) => total + (collection[measure] ?? 0), 0);
}
