// What an approver is asked to agree to, with the buttons below it.
import type { VNode } from 'preact';
import { caveatsOf } from '../../../src/client/caveats.js';
import type { Job } from '../../../src/client/job.js';
import { amountsOf, stayingOf } from '../../../src/client/move-proposal.js';
import type { Instance } from '../../../src/client/registry.js';
import type { Report } from '../../../src/report.js';
import { Loaded } from '../data/loaded.js';
import { formatDuration } from '../format.js';
import { Action } from '../forms/action.js';
import { pathTo } from '../paths.js';
import { ReleaseReport } from '../policies/changes.js';
import { InstanceLink, useInstances } from '../registry/known-instances.js';
import { useSession } from '../session.js';
import { Card, Facts } from '../ui/page.js';
import { plainWords } from '../words/plain-words.js';
import { REASON } from './job-actions.js';
import { titleOf } from './names.js';
import { Warnings } from './warnings.js';

interface Proposal {
  job: Job;
  report: Report;
}

/** These are among what stays behind, or make the move no less safe. */
const NOT_REPEATED = ['full_scan', 'unaccounted_data', 'left_behind', 'service_table_unlisted'];

export function Approval({ job, report }: Proposal): VNode {
  const instances = useInstances();
  if (report.policy) {
    return (
      <ReleaseReport policy={report.policy} warnings={report.warnings} isPublished={false}>
        <Verdicts
          job={job}
          effect="It is published at once, and consumers take it at their next poll."
        />
      </ReleaseReport>
    );
  }
  return (
    <Card title="What is to be approved">
      <Loaded from={instances}>
        {(all) => <Move job={job} report={report} instances={all} />}
      </Loaded>
    </Card>
  );
}

function Move({ job, report, instances }: Proposal & { instances: Instance[] }): VNode {
  const [source, target] = [job.sourceInstanceId, job.targetInstanceId].map((id) =>
    instances.find((one) => one.id === id),
  );
  const { reason, backFromJobId } = (job.request ?? {}) as Record<string, string | undefined>;
  const freezeSeconds = report.estimate?.freezeSeconds;
  const caveats = caveatsOf(report).join(', ');
  const lines = (texts: string[]): VNode[] => texts.map((text) => <p>{text}</p>);
  const way = source && target ? ` from ${source.region} to ${target.region}` : '';
  return (
    <>
      <div class="padded stack">
        <div class="journey">
          <Place label="From" instance={source} />
          <span aria-hidden="true">→</span>
          <Place label="To" instance={target} />
        </div>
        <Facts
          of={{
            What: job.tenantId ? (
              <p>
                Tenant <a href={pathTo.tenant(job.tenantId)}>{job.tenantCode}</a>
                {backFromJobId && (
                  <>
                    , back to where <a href={pathTo.job(backFromJobId)}>an earlier move</a> found
                    it. What is left of its old copy there is overwritten.
                  </>
                )}
              </p>
            ) : (
              'The whole database, with every tenant'
            ),
            'How much': lines(amountsOf(report)),
            'Stays behind': lines(stayingOf(job, report, source).map((line) => plainWords(line))),
            'Writes stop for':
              freezeSeconds !== undefined &&
              `About ${formatDuration(freezeSeconds * 1000, { whole: true })}`,
            'Asked by': [job.requestedBy, reason].filter(Boolean).join(': '),
          }}
        />
        <Warnings of={report.warnings.filter(({ code }) => !NOT_REPEATED.includes(code))} />
      </div>
      <Verdicts
        job={job}
        effect={
          `The move${way} begins at once, and freezes writes before it switches.` +
          (caveats && ` The preflight found ${caveats}.`)
        }
      />
    </>
  );
}

function Place({ label, instance }: { label: string; instance?: Instance }): VNode {
  return (
    <div role="group" aria-label={label}>
      <p class="muted">{label} region</p>
      <p class="region">{instance?.region ?? 'Unknown'}</p>
      {instance && <InstanceLink id={instance.id} />}
    </div>
  );
}

function Verdicts({ job, effect }: { job: Job; effect: string }): VNode | null {
  const { api, me, may } = useSession();
  if (me.name === job.requestedBy || !may('approve')) return null;
  return (
    <div class="table-footer row">
      <Action
        label="Reject"
        needs="approve"
        look="risky"
        ask={{
          title: `Reject "${titleOf(job)}"?`,
          lead: `The job fails, and nothing ${job.type === 'policy_release' ? 'is published' : 'moves'}.`,
          fields: [REASON],
        }}
        run={(decision: { reason?: string }) => api.jobs.reject(job.id, decision)}
      />
      <Action
        label="Approve"
        needs="approve"
        look="primary"
        ask={{ title: `Approve "${titleOf(job)}"?`, lead: effect, fields: [REASON] }}
        run={(decision: { reason?: string }) => api.jobs.approve(job.id, decision)}
      />
    </div>
  );
}
