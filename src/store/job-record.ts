import { isMove, type Approval, type Counts, type Job, type JobError } from '../client/job.js';
import type { JobStatus, JobStep, JobType } from '../client/job.js';
import type { Instance, Member, Tenant } from '../client/registry.js';
import type { JobRequest } from '../client/requests.js';
import type { MigrationState } from '../data-shape.js';
import type { Accounting, ArchiveReceipt, ServiceReport, Skipped, Warning } from '../report.js';
import type { ServiceDumpReceipt } from '../report.js';

type Frozen<Value> = { readonly [Key in keyof Value]: Frozen<Value[Key]> };

/** `message` is safe for logs and Temporal history. `details` may quote users' data. */
export interface StoredError extends JobError {
  details?: string;
}

/** What a saga says about a step before it starts. */
export interface PlannedStep {
  name: string;
  /** The step's part of the job's progress. */
  weight: number;
  /** The weight of each of its phases, in order. */
  passes?: Record<string, number>;
  /** The activity that undoes it. It is due from the moment the step starts. */
  undo?: string;
  /** Once this step has started, the job only goes forward. */
  pointOfNoReturn?: boolean;
  inDryRun: boolean;
  /** The step belongs only to moves with this strategy. */
  strategy?: 'live' | 'frozen';
  /** The step belongs only to jobs that erase or restore services. */
  forServices?: boolean;
}

export interface StepState extends PlannedStep, JobStep {
  /** Attempts that failed since the last retry. Those lost with a worker are not counted. */
  failures: number;
  lastError?: StoredError;
  /** Its latest attempt has begun, and has reported neither its end nor its failure. */
  isUnanswered?: boolean;
  /** It, or its undo, was given up. */
  abandoned?: boolean;
  /** The latest round of its work that it has split into slices. */
  split?: SplitState;
}

interface SplitState {
  round: number;
  /** The step's counts when it handed over. */
  before?: Counts;
  /** Its slices, under their stored name. */
  shares: SliceState[];
  /** The step has gone on after its slices. */
  isOver?: boolean;
}

interface SliceState {
  attempts: number;
  documents: number;
  failures?: number;
  isUnanswered?: boolean;
  ended?: boolean;
}

export type StepRecord = Frozen<StepState>;

export interface StatusChange extends Pick<Tenant, 'status' | 'writeFrozen'> {
  tenantCode: string;
  sequence: number;
}

/** A tenant whose writes a move freezes, as it was before. One without an id is not registered. */
export interface MovingTenant extends Pick<Tenant, 'code' | 'status' | 'writeFrozen'> {
  id?: string;
  /** Where it lives, if the source only retains a copy of it. */
  region?: string;
}

export interface MoveMemo {
  /** The services whose target this job may write to, and so must clean if it is undone. */
  claimed?: string[];
  /** The retained copy that their target holds. An earlier release has erased it instead. */
  retainedCopyId?: string;
  /** The services with no place for what a move back overwrites. Their part of the copy is erased. */
  keepNothing?: string[];
  movers?: MovingTenant[];
  /** The `sequence` of each round of calls, since a retry must send the same again. */
  sequences?: Record<string, number>;
  readonly frozenAt?: string;
  readonly switchedAt?: string;
  freezeMs?: number;
  services?: ServiceReport[];
  announced?: boolean;
  verification?: Job['verification'];
}

/** A delete has it from its admission if it erases services, and a restore if it brings some back. */
export interface ServicesMemo {
  /** Oldest first. Each has been read back. */
  dumps?: ServiceDumpReceipt[];
  erased?: ServiceReport[];
  /** What a restore's check found in the dumps. */
  expected?: ServiceReport[];
  /** The services that a restore found empty, and so must empty again if it is undone. */
  claimed?: string[];
}

/** What the preflight found of the data that a job brings, for the step that migrates it. */
export interface ShapeMemo {
  had: MigrationState[];
  /** The migrations that the job is to run, and afterwards those that it ran. */
  runs: { id: string; direction: 'up' | 'down' }[];
  /** By migration: why this job must not run it. */
  obstacles: Record<string, string>;
  /** The collections that the migrations opened, and that the job itself did not write. */
  opened?: Record<string, { isNew: boolean }>;
}

/** The part of a job's state that is stored in its memo. */
export interface StateMemo {
  /** How many slices run at once. Fixed when the job opens, so all workers divide its limit alike. */
  sharesAtOnce?: number;
  approval?: Readonly<Approval>;
  /** The job turns back with this error if it is still reversible then. */
  deadline?: Frozen<{ at: string; error: JobError }>;
  /** How often freeing its leases has failed since the last retry. */
  releaseFailures?: number;
  abandoned?: Readonly<Job['abandoned']>;
}

/** What one step leaves for a later step, or a later job. */
export interface Memo extends Readonly<StateMemo> {
  /** Steps and parts of steps that were skipped for lack of a service, for the report. */
  skipped?: Skipped[];
  /** Warnings for the report, from a step that does not write it. */
  warnings?: Warning[];
  /** What the preflight found, for a report whose own step cannot see it. */
  accounting?: Accounting;
  /** The request's `set`, encrypted, until the job ends. */
  sealedSet?: string;
  /** What a masked job was admitted with. The user map is encrypted, and goes when the job ends. */
  masking?: { rules: Instance['masking']; keyFingerprint: string; sealedUserMap?: string };
  /** The target instance gets the job's profile when the job succeeds. */
  targetTakesProfile?: boolean;
  /** What the caller called the uploaded file. */
  uploadName?: string;
  /** The job's source is in its work folder. */
  staged?: boolean;
  /** A copy is masked or has outlasted its snapshot, and so goes through staged files. */
  mustStage?: boolean;
  /** What the instance is told, by idempotency key. */
  statusChanges?: Record<string, StatusChange>;
  /** The job may hold a lease in its tenant's database. */
  leased?: boolean;
  /** Files that can be downloaded. The first is the main one. */
  files?: ArchiveReceipt[];
  filesExpireAt?: string;
  /** The members that a delete removed, for a restore to bring back. */
  members?: Member[];
  move?: MoveMemo;
  services?: ServicesMemo;
  /** Until a release ends. `source` is the JSON of its policy and tests, and `bundle` is base64. */
  release?: { source?: string; signed?: { bundle: string; publicKey: string }; announced?: true };
  shape?: ShapeMemo;
}

export interface NewJob {
  id: string;
  type: JobType;
  dryRun: boolean;
  request: JobRequest;
  requestedBy: string;
  idempotencyKey: string | null;
  fingerprint: string;
  filesKey: string;
  tenantId: string | null;
  tenantCode: string | null;
  sourceInstanceId: string | null;
  targetInstanceId: string | null;
  targetTenantCode: string | null;
  targetTenantName: string | null;
  /** As it was written. Jobs that release 0.1.1 admitted have none, and use the default. */
  profile: Instance['profile'];
}

/** The part of a job's row that only the state machine in jobs/state/ changes. */
export interface JobState {
  status: JobStatus;
  /** A job that is `undoing` ends as failed if it has an error, and as cancelled if not. */
  commitState: Job['course'];
  progress: number;
  counts: Counts | null;
  step: string | null;
  steps: StepState[];
  maxDocumentsPerSecond: number | null;
  error: StoredError | null;
  rollback: Job['rollback'];
  rollbackError: StoredError | null;
}

export interface JobRecord extends NewJob, Frozen<JobState> {
  /** Rises with every change, so that a reader can tell the newer of two copies. */
  revision: number;
  readonly memo: Memo;
  createdTenantId: string | null;
  finishedAt: string | null;
  createdAt: string;
}

/** The job as callers see it. `temporalUiUrl` is the namespace's page in the Web UI. */
export function publicJob(job: JobRecord, temporalUiUrl?: string): Job {
  return {
    id: job.id,
    type: job.type,
    status: job.status,
    course: job.commitState,
    dryRun: job.dryRun,
    progress: job.progress,
    counts: job.counts,
    maxDocumentsPerSecond: job.maxDocumentsPerSecond,
    step: job.step,
    steps: job.steps.map(({ name, status, startedAt, finishedAt, attempts, note, undone }) => ({
      name,
      status,
      startedAt,
      finishedAt,
      attempts,
      note,
      undone,
    })),
    tenantId: job.tenantId,
    tenantCode: job.tenantCode,
    targetTenantCode: job.targetTenantCode,
    sourceInstanceId: job.sourceInstanceId,
    targetInstanceId: job.targetInstanceId,
    createdTenantId: job.createdTenantId,
    createdTenantCode: job.createdTenantId && job.targetTenantCode,
    error: bothErrors(inFull(job.error), inFull(job.rollbackError)),
    rollback: job.rollback,
    rollbackError: inFull(job.rollbackError),
    files: job.memo.files ?? [],
    filesExpireAt: job.memo.filesExpireAt ?? null,
    requestedBy: job.requestedBy,
    request: isMove(job.type) || job.type === 'policy_release' ? job.request : undefined,
    approval: job.memo.approval,
    verification: job.memo.move?.verification,
    abandoned: job.memo.abandoned,
    createdAt: job.createdAt,
    finishedAt: job.finishedAt,
    temporalUrl: temporalUiUrl ? `${temporalUiUrl}/workflows/${encodeURIComponent(job.id)}` : null,
  };
}

function inFull(error: StoredError | null): JobError | null {
  if (!error) return null;
  return { code: error.code, message: [error.message, error.details].join(' ').trim() };
}

function bothErrors(first: JobError | null, undo: JobError | null): JobError | null {
  if (!first || !undo) return first ?? undo;
  return { code: first.code, message: `${first.message} The undo failed too: ${undo.message}` };
}

export function withoutDetails(error: StoredError | null): JobError | null {
  return error && { code: error.code, message: error.message };
}
