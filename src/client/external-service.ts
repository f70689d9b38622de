/** What every call to an `external` service carries. It goes into Temporal's history. */
export interface ServiceCall {
  jobId: string;
  /** The service's name in the instance's `services`. */
  service: string;
  /** `null` when a whole instance is replaced. */
  tenantCode: string | null;
}

export interface ServiceLocation {
  instanceId: string;
  region: string;
}

export interface ServiceMove extends ServiceCall {
  source: ServiceLocation;
  target: ServiceLocation;
  /**
   * In a move back, to a service with `reusesRetainedCopy`. The target still holds that copy. Keep
   * what you overwrite of it, in its region, and have `discard` put it back.
   */
  retainedCopyId?: string;
}

export interface ServiceTally {
  items: number;
  /** Any text that is equal on both sides exactly when their contents are. */
  checksum: string;
}

/**
 * The activities that another team's worker implements to take part in moves. Each must be safe to
 * run twice, and one that takes long must heartbeat, which is also how it learns of a cancel.
 */
export interface ExternalService {
  /** On the source's queue, once, before anything is copied. */
  snapshot(call: ServiceMove): Promise<void>;
  /** On the source's queue: in bulk while the tenant writes, then what is left with `frozen`. */
  copy(call: ServiceMove & { frozen: boolean }): Promise<void>;
  /** On the target's queue, between the two copies: search or vector indexes. */
  rebuild(call: ServiceMove): Promise<void>;
  /** On the source's queue, under the freeze. Any difference undoes the move. */
  verify(call: ServiceMove): Promise<{ source: ServiceTally; target: ServiceTally }>;
  /** On the target's queue, when the move is undone: remove what was copied. */
  discard(call: ServiceMove): Promise<void>;
  /** On the queue of `at`: erase the copy that a move left there, and count again. */
  purge(call: ServiceCall & { at: ServiceLocation }): Promise<{ erased: number; left: number }>;
  /** With `reusesRetainedCopy`, on the queue of `at`: erase what was kept of that copy, and nothing else. */
  purgeOverwritten?(
    call: ServiceCall & { at: ServiceLocation; retainedCopyId: string },
  ): Promise<void>;
}
