// Every job starts the same way: its form, then its dry run, then the very same request for real.
import type { VNode } from 'preact';
import { useLocation } from 'preact-iso/router';
import { useEffect, useRef, useState } from 'preact/hooks';
import { isFinal, type Job } from '../../../src/client/job.js';
import { Loaded } from '../data/loaded.js';
import { Dialog } from '../forms/dialog.js';
import { Form } from '../forms/form.js';
import { useLiveJob } from '../jobs/live-job.js';
import { pathTo } from '../paths.js';
import { useSession } from '../session.js';
import { DryRunResult } from './dry-run-result.js';
import type { JobForm } from './job-forms.js';

interface Trial<Request> {
  request: Request;
  job: Job;
}

export function StartButton<Request>(props: {
  form: JobForm<Request>;
  primary?: boolean;
}): VNode | null {
  const { form, primary } = props;
  const [open, setOpen] = useState(false);
  if (!useSession().may('start_jobs')) return null;
  const look = form.typed ? 'risky' : primary ? 'primary' : '';
  return (
    <>
      <button class={`button ${look}`} onClick={() => setOpen(true)}>
        {form.label}
      </button>
      {open && <StartDialog form={form} onClose={() => setOpen(false)} />}
    </>
  );
}

function StartDialog<Request>(props: { form: JobForm<Request>; onClose: () => void }): VNode {
  const { form, onClose } = props;
  const { api } = useSession();
  const [trial, setTrial] = useState<Trial<Request>>();
  const tryOut = async (values: Request, signal: AbortSignal): Promise<void> => {
    const request = { ...values, ...form.given };
    // A dry run has no work to keep, and must not wait, blocked, with a hold on its tenant.
    const dry = { ...request, dryRun: true, onFailure: undefined };
    setTrial({ request, job: await form.send(api, dry, { signal }) });
  };
  return (
    <Dialog title={form.title} lead={form.lead} wide={Boolean(trial)} onClose={onClose}>
      <Form
        hidden={Boolean(trial)}
        fields={form.fields}
        submit="Dry run"
        leave={{ label: 'Close', onClick: onClose }}
        run={tryOut}
      />
      {trial && <Review form={form} trial={trial} onBack={() => setTrial(undefined)} />}
    </Dialog>
  );
}

interface ReviewProps<Request> {
  form: JobForm<Request>;
  trial: Trial<Request>;
  onBack: () => void;
}

function Review<Request>({ form, trial, onBack }: ReviewProps<Request>): VNode {
  const { api } = useSession();
  const { route } = useLocation();
  const live = useLiveJob(trial.job.id);
  const { status, type, targetTenantCode } = live.data?.job ?? trial.job;
  useCancelOnLeaving(trial.job.id, !isFinal(status));
  // If the reply is lost, sending again gives the first job, and not a second.
  const idempotencyKey = `after-dry-run-${trial.job.id}`;
  // A code that was generated for the dry run is the one that the user has seen.
  const makesTenant = type === 'tenant_clone' || type === 'tenant_import';
  const request = { ...trial.request, ...(makesTenant && { targetTenantCode }) };
  // A verify fails by finding something, which is worth having on record.
  const ready = status === 'succeeded' || (type === 'tenant_verify' && status === 'failed');

  return (
    <Form
      submit={form.submit}
      risky={Boolean(form.typed)}
      typed={form.typed}
      ready={ready}
      leave={{ label: 'Back', onClick: onBack }}
      run={async (_, signal) => {
        const job = await form.send(api, request, { idempotencyKey, signal });
        route(pathTo.job(job.id));
      }}
    >
      <Loaded from={live}>{(dryRun) => <DryRunResult {...dryRun} />}</Loaded>
    </Form>
  );
}

/** A dry run that nobody waits for would go on holding its tenant. */
function useCancelOnLeaving(id: string, isRunning: boolean): void {
  const { api } = useSession();
  const running = useRef(isRunning);
  running.current = isRunning;
  // If the cancel is refused or lost, the dry run ends by itself.
  useEffect(() => () => void (running.current && api.jobs.cancel(id).catch(() => {})), [id]);
}
