/** What tenantflow last said of a tenant. */
export interface TenantStatus {
  tenantCode: string;
  status: string;
  writeFrozen: boolean;
  /** Where the tenant lives. After a move, the old instance is given the new region. */
  region: string;
  /** Rises with each change. */
  sequence: number;
}

/** Keeps statuses over a restart, which would otherwise thaw every frozen tenant. */
export interface StatusStore {
  load(): Promise<Iterable<TenantStatus>>;
  /** Must keep the stored status if its `sequence` is higher. */
  save(status: TenantStatus): Promise<void>;
}

export class TenantFrozen extends Error {
  override name = 'TenantFrozen';
  readonly code = 'tenant_write_frozen';

  constructor(readonly tenant: TenantStatus) {
    super(`Writes of tenant ${tenant.tenantCode} are frozen.`);
  }
}

/** Counts each tenant's writes in flight, and lets no new one in while the tenant is frozen. */
export class Gate {
  readonly #statuses = new Map<string, TenantStatus>();
  readonly #inFlight = new Map<string, number>();
  readonly #watchers = new Set<() => void>();

  statusOf(code: string): TenantStatus | undefined {
    return this.#statuses.get(code);
  }

  /** A status that arrives after a newer one is ignored. */
  apply(status: TenantStatus): void {
    const known = this.#statuses.get(status.tenantCode);
    if (known && known.sequence >= status.sequence) return;
    this.#statuses.set(status.tenantCode, status);
    this.#wake();
  }

  /** Checks and counts in one turn of the event loop. Gives the function that ends the write. */
  enter(code: string): () => void {
    const status = this.#statuses.get(code);
    if (status?.writeFrozen) throw new TenantFrozen(status);
    this.#count(code, 1);
    let ended = false;
    return () => {
      if (ended) return;
      ended = true;
      this.#count(code, -1);
      this.#wake();
    };
  }

  /** Resolves with true once the frozen tenant has no write in flight, or with false if it thaws. */
  drained(code: string): Promise<boolean> {
    return new Promise((resolve) => {
      const look = (): void => {
        const frozen = this.#statuses.get(code)?.writeFrozen ?? false;
        if (frozen && this.#inFlight.has(code)) return;
        this.#watchers.delete(look);
        resolve(frozen);
      };
      this.#watchers.add(look);
      look();
    });
  }

  #count(code: string, change: number): void {
    const count = (this.#inFlight.get(code) ?? 0) + change;
    if (count > 0) this.#inFlight.set(code, count);
    else this.#inFlight.delete(code);
  }

  #wake(): void {
    for (const look of this.#watchers) look();
  }
}
