export interface Tenant {
  id: string;
  code: string;
}

/** Anything that BSON can hold, such as an id. */
export type Checkpoint = string | number | boolean | object;

/** What a function works on. With no tenant, it is the whole store. */
export interface Scope<Whose = Tenant | undefined> {
  tenant: Whose;
  signal: AbortSignal;
}

export interface Batch<Whose = Tenant | undefined> extends Scope<Whose> {
  /** What the last batch returned. It is undefined at the start of a pass. */
  checkpoint: Checkpoint | undefined;
  size: number;
}

/** Without a checkpoint, the pass is over: progress is counted, and another begins if needed. */
export type BatchResult = { checkpoint?: Checkpoint | null } | void;
