// One cell of the table: a job, and the moment in one of its steps at which the fault strikes.
import { KINDS, type Kind } from './kinds.js';
import { patiently } from './patience.js';
import type { Rig } from './rig.js';
import { Scene } from './scene.js';

export interface Place {
  job: string;
  /** A step, or `request`, `open` or `close`. With `undo ` before it, the job is made to fail first. */
  step: string;
  /** Without one, the job runs through. */
  moment?: string;
  /** Further fields of the job's request. */
  request?: object;
}

export class Cell {
  readonly kind: Kind;
  readonly scene: Scene;
  readonly isUndo: boolean;
  /** The moments that each step has come by, with the steps in order. */
  readonly moments = new Map<string, string[]>();
  jobId: string;
  isParked = false;
  isStruck = false;
  /** What has happened at the cell's step since the fault. */
  readonly seen = { reruns: 0, wentOn: false, error: undefined, ended: false, postgresAway: false };
  /** What the fault's own code notes about it. */
  readonly notes: Record<string, unknown> = {};
  private hasFailed = false;
  private refusal: unknown;
  private readonly happenings = new Map<string, Promise<void>>();

  constructor(
    readonly rig: Rig,
    readonly place: Place,
  ) {
    this.kind = KINDS[place.job];
    this.scene = new Scene(rig);
    this.isUndo = place.step.startsWith('undo ');
  }

  /** Starts the job, and resolves when it waits at its moment. */
  async park() {
    const { rig, scene, place } = this;
    await scene.addSource();
    const [path, body] = await this.kind.prepare(scene);
    scene.before = await scene.look();
    for (const { id } of scene.instances) rig.cells.set(id, this);
    // An API that is parked does not answer, so the job's id comes from its first report.
    rig
      .must('POST', path, place.request ? { ...body, ...place.request } : body)
      .catch((error) => (this.refusal = error));
    await patiently(() => this.jobId ?? (this.refusal && Promise.reject(this.refusal)));
    if (!place.moment) return;

    const mayApprove = () => place.step !== 'sign_off';
    await scene.follow(this.jobId, { isEnough: () => this.isParked, mayApprove });
    // A job can end in Postgres a little before the report of its last moment arrives.
    await patiently(() => this.isParked || !this.isRunning());
    if (!this.isParked) throw new Error('The job never came to that moment.');
  }

  /** Takes a report from the API or a worker, and gives the orders for an activity that starts. */
  async hear({ event, jobId, step: name, moments, error }) {
    this.jobId = jobId;
    const step = this.hasFailed ? `undo ${name}` : name;
    const isHere = step === this.place.step;
    if (event === 'parked') this.isParked = true;
    if (event === 'ended') this.moments.set(step, [...(this.moments.get(step) ?? []), ...moments]);
    if (isHere && this.isStruck) {
      if (event === 'started') this.seen.reruns++;
      if (event === 'went_on') this.seen.error ??= error;
      if (event === 'went_on') this.seen.wentOn = true;
      if (event === 'ended') this.seen.ended = true;
      if (event === 'postgres_away') this.seen.postgresAway = true;
    }
    if (event !== 'started') return undefined;

    if (this.isUndo && name === this.kind.commitsAt && !(await this.isFailureRecorded()))
      return { fail: (this.hasFailed = true) };
    if (!this.happenings.has(step)) {
      this.happenings.set(step, this.kind.meanwhile?.[step]?.(this.scene));
    }
    await this.happenings.get(step);
    if (!isHere || this.isStruck) return undefined;
    // A slow machine can time an attempt out. The next one must not carry the job away.
    return { parkAt: this.isParked ? 'start' : this.place.moment };
  }

  job() {
    return this.rig.must('GET', `/jobs/${this.jobId}`);
  }

  steer(action: string) {
    return this.rig.call('POST', `/jobs/${this.jobId}/${action}`);
  }

  get workflow() {
    return this.rig.temporal.workflow.getHandle(this.jobId);
  }

  /** Resolves when the job has ended or is blocked. */
  settled() {
    return this.scene.follow(this.jobId);
  }

  /** Whether the job has passed the step at which it commits, or stands in it. */
  async mayHaveCommitted() {
    const names = ['request', 'open', ...(await this.job()).steps.map(({ name }) => name), 'close'];
    return !this.isUndo && names.indexOf(this.place.step) >= names.indexOf(this.kind.commitsAt);
  }

  /** Checks the data against the job's outcome, once no stale attempt is left to change it. */
  async expectWhole() {
    const { scene } = this;
    await patiently(() => !this.isRunning());
    const [job, now] = [await this.job(), await scene.look()];
    if (job.status === 'succeeded') {
      await this.kind.expectDone(scene, now, job);
    } else {
      expect(job.rollback).not.toBe('failed');
      expect(now).toEqual(scene.before);
      this.expectApplicationsAgree(now.tenants);
    }
    expect(await scene.leftoversOf(job)).toEqual([]);
    const outcomes = await this.rig.rows(
      "SELECT type FROM events WHERE subject = $1 AND type ~ 'job.(succeeded|failed|cancelled)'",
      job.id,
    );
    expect(outcomes).toEqual([{ type: `tenantflow.job.${job.status}.v1` }]);
  }

  /** The log, to explain a failure. */
  async story() {
    if (!this.jobId) return '';
    const query = 'SELECT message FROM job_logs WHERE job_id = $1 ORDER BY position';
    const lines = await this.rig.rows(query, this.jobId).catch(() => []);
    return lines.map(({ message }) => message).join('\n');
  }

  /** A tenant can write exactly where the registry says that it lives. */
  private expectApplicationsAgree(tenants) {
    const { instances, code, neighbour, newCode } = this.scene;
    for (const { id, application } of instances) {
      for (const each of [code, neighbour, newCode].filter((one) => application.tenants.has(one))) {
        const row = tenants.find((tenant) => tenant.instanceId === id && tenant.code === each);
        const { writeFrozen } = application.tenants.get(each);
        expect({ each, writeFrozen }).toEqual({ each, writeFrozen: row?.writeFrozen ?? true });
      }
    }
  }

  /** An attempt that was made to fail may time out before its failure is recorded. */
  private async isFailureRecorded() {
    return this.isParked || (await this.story()).includes('failed. Broken by the test.');
  }

  private isRunning() {
    return this.rig.services.some(({ running }) => running.get(this.jobId) > 0);
  }
}
