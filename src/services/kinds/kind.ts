import type { FileStore } from '../../archive/file-store.js';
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

export interface Transfer<Settings> extends Task {
  source: Location<Settings>;
  target: Location<Settings>;
  /** The job's own folder for this service. */
  notes: FileStore;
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
  discard(transfer: Transfer<Settings>): Promise<void>;
  purge(task: Task, location: Location<Settings>): Promise<{ erased: number; left: number }>;
}

export function notEmpty({ service, tenantCode }: Task, what: string): Failure {
  const whose = tenantCode === null ? '' : ` of tenant ${tenantCode}`;
  return new Failure(
    'service_not_empty',
    `Service ${service} already holds ${what}${whose} in the target. Remove them first.`,
  );
}
