import type { ComponentChildren, VNode } from 'preact';
import { describeTests } from '../../../src/client/wording.js';
import type { PolicyReport, Report } from '../../../src/report.js';
import { Warnings } from '../jobs/warnings.js';
import { pathTo } from '../paths.js';
import { Empty } from '../ui/notice.js';
import { Card } from '../ui/page.js';
import { Table } from '../ui/table.js';

export function Changes({ of: changes }: { of: PolicyReport['changes'] }): VNode {
  if (changes.length === 0) return <Empty title="The same policy as the version before" />;
  return (
    <Table
      label="Changes"
      // A long list is cut short, and must not hide what the sign-off is for.
      rows={changes.toSorted((a, b) => Number(b.needsSignOff) - Number(a.needsSignOff))}
      columns={[
        { title: 'Change', cell: ({ text }) => text },
        changes.some(({ needsSignOff }) => needsSignOff) && {
          title: 'Affects',
          class: 'number',
          cell: ({ needsSignOff }) => needsSignOff && <span class="tag">System roles</span>,
        },
      ]}
    />
  );
}

interface ReleaseProps {
  policy: PolicyReport;
  warnings: Report['warnings'];
  isPublished: boolean;
  children?: ComponentChildren;
}

/** What a release's approver agrees to. */
export function ReleaseReport({ policy, warnings, isPublished, children }: ReleaseProps): VNode {
  const { name, version, rollbackTo, changes, tests } = policy;
  return (
    <Card
      title={`Changes in version ${version}${rollbackTo ? `, back to version ${rollbackTo}` : ''}`}
      aside={(isPublished || version > 1) && <a href={pathTo.policy(name)}>All versions</a>}
    >
      <div class="padded stack">
        <Warnings of={warnings} />
        {tests && <p class="muted">{describeTests(tests)}</p>}
      </div>
      <Changes of={changes} />
      {children}
    </Card>
  );
}
