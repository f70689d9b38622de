import type { FileStore } from '../../archive/file-store.js';
import type { ServiceContent, ServiceDump } from '../../archive/service-dump.js';
import type { ServiceCall, ServiceLocation, ServiceTally } from '../../client/external-service.js';
import type { Warning } from '../../report.js';
import { Failure } from '../../runtime/errors.js';

/** One service of one instance. */
export interface Location<Settings> extends ServiceLocation {
  settings: Settings;
}

export interface Task extends ServiceCall {
  signal: AbortSignal;
  /** Awaited before each write. It waits while the job is paused, and throws in a stale attempt. */
  mayWrite: () => Promise<void>;
}

export interface RestoreTask extends Task {
  allowSchemaMismatch?: boolean;
}

/** In a restore, both ends are one location. */
export interface Route<Settings> extends Task {
  source: Location<Settings>;
  target: Location<Settings>;
}

export interface Transfer<Settings> extends Route<Settings> {
  /** The job's own folder for this service. */
  notes: FileStore;
  /** In a move back: the target holds this copy, which `discard` must put back as it was. */
  retained?: Retained;
}

/** A retained copy, with a place in its own region for what a move back overwrites of it. */
export interface Retained {
  copyId: string;
  /** The first list under a name stands. It is purged on the copy's date. */
  keepList(name: string, read: () => AsyncIterable<Buffer[]> | Buffer[][]): Promise<void>;
  readList(name: string): Promise<AsyncIterable<Buffer[]> | undefined>;
}

export interface Size {
  items: number;
  bytes: number;
}

export interface Comparison {
  source: ServiceTally;
  target: ServiceTally;
  bytes: number;
}

/** The steps of a move, for one kind of store. Each is safe to run twice. */
export interface ServiceKind<Settings> {
  /** Whether erasing at one location would erase at the other. Without `mayProbe` it writes nothing. */
  overlap(
    task: Task,
    a: Location<Settings>,
    b: Location<Settings>,
    mayProbe: boolean,
  ): Promise<boolean>;
  /** Only reads. With `staleCopy`, the target may hold what an earlier move left there. */
  preflight(
    transfer: Transfer<Settings>,
    staleCopy: boolean,
  ): Promise<Size & { warnings?: Warning[] }>;
  snapshot?(transfer: Transfer<Settings>): Promise<void>;
  /** Called while the tenant writes, and again under the freeze. */
  copy(transfer: Transfer<Settings>, frozen: boolean): Promise<void>;
  rebuild?(transfer: Transfer<Settings>): Promise<void>;
  verify(transfer: Transfer<Settings>): Promise<Comparison>;
  discard(transfer: Transfer<Settings>): Promise<Warning[] | void>;
  /** Whether its steps take `retained`. If not, a move back purges the copy first. */
  reusesCopy(location: Location<Settings>): boolean;
  /** Only reads. Says why the target has no place for what a move back overwrites, if it has none. */
  whyCannotKeep?(transfer: Transfer<Settings>): Promise<string | undefined>;
  /** Erases what moves back have kept of that copy in the store itself. */
  purgeOverwritten?(task: Task, location: Location<Settings>, copyId: string): Promise<void>;
  purge(task: Task, location: Location<Settings>): Promise<{ erased: number; left: number }>;
  /** The tenant's rows or objects. */
  count?(task: Task, location: Location<Settings>): Promise<number>;
  /** What the store holds of the tenant outside the service's scope. */
  countUnlisted?(task: Task, location: Location<Settings>): Promise<UnlistedTable[]>;
  /** A kind that has this can also count. */
  erasing?: Erasing<Settings>;
}

export interface UnlistedTable {
  table: string;
  /** Missing if it could not be counted. */
  count?: number;
}

type Checked = Size & { warnings: Warning[] };
/** A kind without a checksum keeps one for each item in its dump. */
type Dumped = Size & { checksum?: string };

/** What a delete and a restore need beside a move's steps. Dumps come oldest first. */
export interface Erasing<Settings> {
  /** Only reads. It refuses what could not be erased, or could not be brought back. */
  preflight(task: Task, location: Location<Settings>): Promise<Checked>;
  dump(
    task: Task,
    location: Location<Settings>,
    write: (content: ServiceContent) => Promise<void>,
  ): Promise<Dumped>;
  /** What a restore would bring back. It reads all of the dumps. */
  readBack(task: Task, location: Location<Settings>, dumps: ServiceDump[]): Promise<Dumped>;
  /** Erases nothing that the dump does not hold as it is now. */
  eraseSaved(task: Task, location: Location<Settings>, dump?: ServiceDump): Promise<void>;
  /** Changes nothing. */
  preflightRestore(
    task: RestoreTask,
    location: Location<Settings>,
    dumps: ServiceDump[],
  ): Promise<Checked>;
  /** Writes and reads back. `purge` undoes it. */
  restore(task: RestoreTask, location: Location<Settings>, dumps: ServiceDump[]): Promise<Size>;
}

export function notEmpty({ service, tenantCode }: Task, what: string): Failure {
  const whose = tenantCode === null ? '' : ` of tenant ${tenantCode}`;
  return new Failure(
    'service_not_empty',
    `Service ${service} already holds ${what}${whose} in the target. Remove them first.`,
  );
}
