// Takes an instance's other stores through a delete and a restore. Nothing is erased there that
// has not been read back from a dump, and the job's record says which dumps count.
import { randomBytes } from 'node:crypto';
import { encodeName } from '../archive/entry-names.js';
import { openServiceDump, writeServiceDump, type ServiceDump } from '../archive/service-dump.js';
import type { ServiceSettings } from '../client/services.js';
import type { ArchiveReceipt, ServiceDumpReceipt, ServiceReport, Warning } from '../report.js';
import { allOf } from '../runtime/all-of.js';
import { Failure, Unavailable } from '../runtime/errors.js';
import type { Erasing, Location, RestoreTask, ServiceKind } from '../services/kinds/index.js';
import type { JobRecord, ServicesMemo } from '../store/job-record.js';
import { listTenants } from '../store/tenants.js';
import type { Lease } from '../tenant-data/index.js';
import { known, type TenantJob } from './context/tenant-job.js';
import { Services } from './move/services.js';
import type { Attempt } from './saga/step.js';

const MOST_FURTHER_DUMPS = 5;
/** Leaves room for the rest of a file's name. */
const LONGEST_NAME = 60;

interface Store {
  title: { name: string; kind: string };
  task: RestoreTask;
  location: Location<ServiceSettings>;
  kind: ServiceKind<ServiceSettings>;
  erasing: Erasing<ServiceSettings>;
}

export interface Forecast {
  services: ServiceReport[];
  warnings: Warning[];
}

export class ServiceDumps {
  private readonly services: Services;
  private readonly instanceId: string;

  constructor(
    private readonly tenant: TenantJob,
    private readonly attempt: Attempt,
    lease?: Lease,
  ) {
    this.services = new Services(tenant, attempt, lease);
    this.instanceId = known(tenant.job.sourceInstanceId);
  }

  async preflightErase(): Promise<Forecast> {
    const { stores, others } = await this.stores();
    if (others.length > 0) {
      const named = others.map(({ name, kind }) => `${name} (${kind})`).join(', ');
      throw new Failure(
        'service_not_erasable',
        `These services cannot be dumped and restored, so they are not erased: ${named}. Erase ` +
          "them yourself and take them out of the instance's services, or leave eraseServices out.",
      );
    }
    await this.requireUnshared(stores);
    return forecastOf(stores, ({ erasing, task, location }) => erasing.preflight(task, location));
  }

  async dump(): Promise<void> {
    const dumpOnce = async (store: Store): Promise<void> => {
      const isDone = dumpsOf(this.tenant.job, store.title.name).length > 0;
      if (!isDone && (await heldIn(store)) > 0) await this.addDump(store);
    };
    await allOf((await this.stores()).stores.map(dumpOnce));
  }

  /** With `onlyIfHeld`, a service in which nothing is found is left as an earlier step left it. */
  async erase({ onlyIfHeld = false } = {}): Promise<void> {
    const { stores } = await this.stores();
    await this.requireUnshared(stores);
    const eraseOne = async (store: Store): Promise<void> => {
      const held = await heldIn(store);
      if (held > 0 || !onlyIfHeld) await this.eraseAll(store, held);
    };
    await allOf(stores.map(eraseOne));
  }

  async preflightRestore(deletion: JobRecord): Promise<Forecast> {
    const stores = await this.storesOf(deletion);
    await this.requireUnshared(stores);
    return forecastOf(stores, async (store) =>
      store.erasing.preflightRestore(store.task, store.location, await this.open(deletion, store)),
    );
  }

  async restore(deletion: JobRecord): Promise<ServiceReport[]> {
    const stores = await this.storesOf(deletion);
    // An undo purges what the job has claimed, so it claims only what it has found empty.
    if (!this.tenant.job.memo.services?.claimed) {
      for (const store of stores) {
        if ((await heldIn(store)) > 0) await this.preflightRestore(deletion);
      }
      const claimed = stores.map(({ title }) => title.name);
      await this.attempt.record((job) => void (memoOf(job).claimed = claimed));
    }
    const restoreOne = async (store: Store): Promise<ServiceReport> => {
      const { title, erasing, task, location } = store;
      const dumps = await this.open(deletion, store);
      return { ...title, ...(await erasing.restore(task, location, dumps)) };
    };
    return allOf(stores.map(restoreOne));
  }

  async undoRestore(): Promise<void> {
    const claimed = this.tenant.job.memo.services?.claimed ?? [];
    const { stores } = await this.stores();
    const ours = stores.filter(({ title }) => claimed.includes(title.name));
    await allOf(ours.map(({ title, location }) => this.services.purgeAt(title.name, location)));
  }

  /** What is new or changed goes into a further dump first. It ends only when nothing is found. */
  private async eraseAll(store: Store, heldAtFirst: number): Promise<void> {
    const { title, erasing, task, location } = store;
    const { work, record } = this.attempt;
    let job = this.tenant.job;
    for (let round = 0, held = heldAtFirst; ; round++) {
      const [latest] = held > 0 ? await this.open(job, store, -1) : [];
      await erasing.eraseSaved(task, location, latest);
      held = await heldIn(store);
      if (held === 0) break;
      if (round === MOST_FURTHER_DUMPS) {
        throw new Unavailable(
          'still_being_written',
          `Service ${title.name} still holds ${held} items of tenant ${task.tenantCode}. Stop what ` +
            'writes them or keeps them from being deleted, and try again.',
        );
      }
      work.log(
        'warn',
        `Service ${title.name} has changed since its safety dump. Dumping it again.`,
      );
      job = await this.addDump(store);
    }

    // From the dumps, so that the count covers what earlier attempts erased.
    const [first, further] = dumpsOf(job, title.name);
    const { items = 0 } = further
      ? await erasing.readBack(task, location, await this.open(job, store))
      : (first ?? {});
    await record((now) => {
      const others = (memoOf(now).erased ?? []).filter(({ name }) => name !== title.name);
      memoOf(now).erased = [...others, { ...title, items }];
    });
  }

  /** Gives the job's record, with the dump in it. */
  private async addDump({ title, erasing, task, location }: Store): Promise<JobRecord> {
    const { tenant, attempt } = this;
    const folder = await tenant.folderToWrite('safety-dumps');
    // Unique for each attempt, so that a stale one can never overwrite a dump that counts.
    const ending = `${encodeName(title.name).slice(0, LONGEST_NAME)}-${randomBytes(4).toString('hex')}`;
    const name = `${task.tenantCode}_safety_${tenant.timestamp}.service-${ending}.zip`;
    const label = { service: title.name, kind: title.kind };

    let written: ArchiveReceipt | undefined;
    const dumped = await erasing.dump(task, location, async ({ manifest, entries }) => {
      const content = { manifest: { ...label, tenantCode: task.tenantCode, ...manifest }, entries };
      written = await writeServiceDump(folder, name, content, task.signal);
    });
    const receipt = { ...known(written), ...label, items: dumped.items };
    const dump = await openServiceDump(folder, receipt, task.signal);
    const read = await erasing.readBack(task, location, [dump]);
    if (read.items !== dumped.items || read.checksum !== dumped.checksum) {
      throw new Failure(
        'archive_not_read_back',
        `The dump of service ${title.name} does not read back as it was written: ${dumped.items} ` +
          `items went in, and ${read.items} came out. Check the archive store.`,
      );
    }
    attempt.work.log('info', `Wrote and checked the safety dump ${name}.`);
    return attempt.record((job) => {
      (memoOf(job).dumps ??= []).push(receipt);
      (job.memo.files ??= []).push(known(written));
      return job;
    });
  }

  /** Oldest first. */
  private open(deletion: JobRecord, { title, task }: Store, from = 0): Promise<ServiceDump[]> {
    const folder = this.tenant.folder('safety-dumps', deletion);
    const receipts = dumpsOf(deletion, title.name).slice(from);
    return allOf(receipts.map((receipt) => openServiceDump(folder, receipt, task.signal)));
  }

  /** A copy has its source's code, so in a store that both instances name it has the same rows. */
  private async requireUnshared(stores: Store[]): Promise<void> {
    const { job, resources } = this.tenant;
    const { items } = await listTenants(resources.pool, { code: known(job.tenantCode) }, {});
    for (const { id, status, instanceId } of items) {
      if (id === job.tenantId || status === 'archived') continue;
      for (const { title, location } of stores) {
        if (!(await this.services.isSharedWith(title.name, location, instanceId))) continue;
        throw new Failure(
          'same_service',
          `Service ${title.name} is also a store of instance ${instanceId}, where another tenant ` +
            `has the code ${job.tenantCode}. Their data cannot be told apart there.`,
        );
      }
    }
  }

  private async storesOf(deletion: JobRecord): Promise<Store[]> {
    const { stores } = await this.stores();
    for (const { service, kind } of deletion.memo.services?.dumps ?? []) {
      if (stores.some(({ title }) => title.name === service && title.kind === kind)) continue;
      throw new Failure(
        'service_missing',
        `The safety dump holds service ${service}, of kind ${kind}. Give the instance such a service.`,
      );
    }
    return stores.filter(({ title }) => dumpsOf(deletion, title.name).length > 0);
  }

  private async stores(): Promise<{ stores: Store[]; others: Store['title'][] }> {
    const { allowSchemaMismatch } = this.tenant.request;
    const stores: Store[] = [];
    const others: Store['title'][] = [];
    for (const { location, ...title } of await this.services.listed(this.instanceId)) {
      const kind = location && this.services.kindOf(location);
      const task = { ...this.services.taskOf(title.name), allowSchemaMismatch };
      if (location && kind?.erasing)
        stores.push({ title, task, location, kind, erasing: kind.erasing });
      else others.push(title);
    }
    return { stores, others };
  }
}

function memoOf(job: JobRecord): ServicesMemo {
  return (job.memo.services ??= {});
}

function dumpsOf({ memo }: JobRecord, name: string): ServiceDumpReceipt[] {
  return (memo.services?.dumps ?? []).filter(({ service }) => service === name);
}

function heldIn({ kind, task, location }: Store): Promise<number> {
  return known(kind.count?.(task, location));
}

async function forecastOf(
  stores: Store[],
  check: (store: Store) => ReturnType<Erasing<ServiceSettings>['preflight']>,
): Promise<Forecast> {
  const found = await allOf(
    stores.map(async (store) => ({ ...store.title, ...(await check(store)) })),
  );
  return {
    services: found.map(({ name, kind, items, bytes }) => ({ name, kind, items, bytes })),
    warnings: found.flatMap(({ warnings }) => warnings),
  };
}
