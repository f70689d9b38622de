// Takes an instance's other stores through the steps of a move, whatever their kinds.
import { createHash } from 'node:crypto';
import {
  migrationOnlySettings,
  serviceSettings,
  type ServiceSettings,
} from '../../client/services.js';
import type { Report, ServiceReport, Warning } from '../../report.js';
import { allOf } from '../../runtime/all-of.js';
import { Failure } from '../../runtime/errors.js';
import {
  kindOf,
  type Transfer,
  type ServiceKind,
  type Location,
  type Retained,
  type Task,
} from '../../services/kinds/index.js';
import { getInstanceWithSecrets } from '../../store/instances.js';
import { wasTakenOver } from '../../store/retained-copies.js';
import { Overwritten, writeAfterFreeze, type Lease } from '../../tenant-data/index.js';
import { known, type TenantJob } from '../context/tenant-job.js';
import type { Attempt } from '../saga/step.js';

type Kind = ServiceKind<ServiceSettings>;
type Locations = Map<string, Location<ServiceSettings>>;

export interface Listed {
  name: string;
  kind: string;
  /** Missing for a kind that only migrations know. */
  location?: Location<ServiceSettings>;
}

export class Services {
  /** The lease, where the step has one, is what tells a stale attempt to stop writing. */
  constructor(
    private readonly tenant: TenantJob,
    private readonly attempt: Attempt,
    private readonly lease?: Lease,
  ) {}

  /** Its warnings go into the job's memo, so that the move's own report has them too. */
  async preflight(staleCopy: boolean): Promise<{ services: ServiceReport[]; warnings: Warning[] }> {
    const found = await this.each(async (kind, transfer) => {
      if (await kind.overlap(transfer, transfer.source, transfer.target, false))
        throw shared(transfer);
      const { warnings = [], ...size } = await kind.preflight(transfer, staleCopy);
      const whyNot = staleCopy ? await kind.whyCannotKeep?.(transfer) : undefined;
      if (whyNot || (staleCopy && !kind.reusesCopy(transfer.target)))
        warnings.push(copyErased(transfer, whyNot));
      return { service: { ...titleOf(transfer), ...size }, warnings, whyNot };
    });
    const warnings = await this.attempt.record(({ memo }) => {
      const keepNothing = found.flatMap(({ service, whyNot }) => (whyNot ? service.name : []));
      if (staleCopy) (memo.move ??= {}).keepNothing = keepNothing;
      const all = [...(memo.warnings ?? []), ...found.flatMap((each) => each.warnings)];
      return (memo.warnings = [...new Map(all.map((each) => [each.message, each])).values()]);
    });
    return { services: found.map(({ service }) => service), warnings };
  }

  /** Nothing is ever erased in a store that is also where the tenant lives. */
  async requireApart(erasedInstanceId: string, homeInstanceId: string): Promise<void> {
    for (const [name, location] of await this.locationsOf(erasedInstanceId)) {
      if (await this.isSharedWith(name, location, homeInstanceId)) throw shared(this.taskOf(name));
    }
  }

  async isSharedWith(
    name: string,
    location: Location<ServiceSettings>,
    instanceId: string,
  ): Promise<boolean> {
    const mayProbe = !this.tenant.job.dryRun;
    for (const { location: other } of await this.listed(instanceId)) {
      if (other?.settings.kind !== location.settings.kind) continue;
      if (await this.kindOf(location).overlap(this.taskOf(name), location, other, mayProbe))
        return true;
    }
    return false;
  }

  async snapshot(): Promise<void> {
    await this.each(async (kind, transfer) => kind.snapshot?.(transfer));
  }

  async copy(): Promise<void> {
    await this.each((kind, transfer) => kind.copy(transfer, false));
  }

  async rebuild(): Promise<void> {
    await this.each(async (kind, transfer) => kind.rebuild?.(transfer));
  }

  /** The work under the freeze. */
  drain(): Promise<ServiceReport[]> {
    return this.each(async (kind, transfer) => {
      await kind.copy(transfer, true);
      const { source, target, bytes } = await kind.verify(transfer);
      if (source.items !== target.items || source.checksum !== target.checksum) {
        throw new Failure(
          'service_copy_differs',
          `Service ${transfer.service} differs after its copy: ${source.items} items in the source, ` +
            `${target.items} in the target. Check that the freeze stops its writers too.`,
        );
      }
      const checksums = { source: source.checksum, target: target.checksum };
      return { ...titleOf(transfer), items: source.items, bytes, checksums };
    });
  }

  /** Once the target has been migrated, the source can only be held against its own checksum. */
  async refuseWritesSinceDrain(): Promise<void> {
    const drained = this.tenant.job.memo.move?.services ?? [];
    await this.each(async (kind, transfer) => {
      // Its worker's `verify` is only promised two sides that should be equal.
      if (transfer.source.settings.kind === 'external') return;
      const { source } = await kind.verify(transfer);
      const before = drained.find(({ name }) => name === transfer.service)?.checksums?.source;
      if (source.checksum !== before) throw writeAfterFreeze(`in service ${transfer.service}`);
    });
  }

  async discard(): Promise<Warning[]> {
    const found = this.claimed ? await this.each((kind, transfer) => kind.discard(transfer)) : [];
    return found.flatMap((warnings) => warnings ?? []);
  }

  /** Before a move back: erases the retained copy wherever the move cannot go on from it. */
  async purgeUnusable(): Promise<void> {
    const { targetInstanceId, memo } = this.tenant.job;
    const purges = [...(await this.locationsOf(known(targetInstanceId)))]
      .filter(([name, location]) => !memo.move?.retainedCopyId || !this.reusesCopy(name, location))
      .map(([name, location]) => this.purgeAt(name, location));
    await allOf(purges);
  }

  async purgeOverwritten(instanceId: string, copyId: string): Promise<void> {
    for (const { name, location } of await this.listed(instanceId)) {
      if (!location || !this.kindOf(location).reusesCopy(location)) continue;
      if (await wasTakenOver(this.tenant.resources.pool, copyId, name))
        await this.kindOf(location).purgeOverwritten?.(this.taskOf(name), location, copyId);
    }
  }

  async purge(instanceId: string): Promise<ServiceReport[]> {
    const locations = [...(await this.locationsOf(instanceId))];
    return allOf(locations.map(([name, location]) => this.purgeAt(name, location)));
  }

  async purgeAt(name: string, location: Location<ServiceSettings>): Promise<ServiceReport> {
    const { erased, left } = await this.kindOf(location).purge(this.taskOf(name), location);
    if (left === 0) return { name, kind: location.settings.kind, items: erased };
    throw new Failure(
      'service_not_erased',
      `Service ${name} still holds ${left} items after its purge.`,
    );
  }

  /** All of an instance's services, also those that no step can handle. */
  async listed(instanceId: string): Promise<Listed[]> {
    const { pool, box } = this.tenant.resources;
    const { services = {}, region } = await getInstanceWithSecrets(pool, box, instanceId);
    return Object.entries(services).map(([name, stored]) => {
      const { data: settings } = serviceSettings.safeParse(stored);
      const kind = (settings ?? migrationOnlySettings.safeParse(stored).data)?.kind ?? 'unknown';
      return { name, kind, location: settings && { instanceId, region, settings } };
    });
  }

  async namesInSource(): Promise<string[]> {
    return [...(await this.locationsOf(known(this.tenant.job.sourceInstanceId))).keys()];
  }

  private get claimed(): string[] | undefined {
    return this.tenant.job.memo.move?.claimed;
  }

  private reusesCopy(name: string, location: Location<ServiceSettings>): boolean {
    const { keepNothing = [] } = this.tenant.job.memo.move ?? {};
    return this.kindOf(location).reusesCopy(location) && !keepNothing.includes(name);
  }

  private async each<Result>(
    act: (kind: Kind, transfer: Transfer<ServiceSettings>) => Promise<Result>,
  ): Promise<Result[]> {
    const { job } = this.tenant;
    const [sources, targets] = await Promise.all([
      this.locationsOf(known(job.sourceInstanceId)),
      this.locationsOf(known(job.targetInstanceId)),
    ]);
    const names = this.claimed ?? [...sources.keys()];
    const added = [...sources.keys()].find((name) => !names.includes(name));
    if (added && job.commitState !== 'undoing') {
      throw new Failure(
        'services_changed',
        `Service ${added} was added during the move. Request it again.`,
      );
    }
    const retained = await this.retainedCopy();
    const transfers = names.map((name) => {
      const [source, target] = [sources.get(name), targets.get(name)];
      if (!source || source.settings.kind !== target?.settings.kind) {
        throw new Failure(
          'service_missing',
          `Both instances need a service named ${name}, of one kind. Correct their services.`,
        );
      }
      const notes = this.tenant
        .folder('work')
        .folder(createHash('sha256').update(name).digest('hex'));
      const isReused = this.reusesCopy(name, target);
      return { ...this.taskOf(name), source, target, notes, ...(isReused && { retained }) };
    });
    return allOf(transfers.map((transfer) => act(this.kindOf(transfer.source), transfer)));
  }

  private async retainedCopy(): Promise<Retained | undefined> {
    const { id, memo } = this.tenant.job;
    const copyId = memo.move?.retainedCopyId;
    if (!copyId) return undefined;
    return new Overwritten((await this.tenant.target()).database.db, copyId, id);
  }

  private async locationsOf(instanceId: string): Promise<Locations> {
    const { pool, box } = this.tenant.resources;
    const {
      services = {},
      region,
      name: title,
    } = await getInstanceWithSecrets(pool, box, instanceId);
    return new Map(
      Object.entries(services).flatMap(([name, stored]) => {
        const { data: settings } = serviceSettings.safeParse(stored);
        if (settings) return [[name, { instanceId, region, settings }] as const];
        const { data: unmovable } = migrationOnlySettings.safeParse(stored);
        if (unmovable?.staysOnMove) return [];
        if (unmovable) {
          throw new Failure(
            'service_unmovable',
            `A move cannot copy service ${name} of instance ${title}, of kind ${unmovable.kind}. ` +
              'Set its staysOnMove to leave its data behind.',
          );
        }
        throw new Failure(
          'service_misconfigured',
          `Service ${name} of instance ${title} is of no known kind. Set its services again.`,
        );
      }),
    );
  }

  taskOf(service: string): Task {
    const { job, work } = this.attempt;
    const mayWrite = async (): Promise<void> => {
      await work.pace?.(0);
      await this.lease?.check();
    };
    return { jobId: job.id, service, tenantCode: job.tenantCode, signal: work.signal, mayWrite };
  }

  kindOf({ settings }: Location<ServiceSettings>): Kind {
    const { temporal, settings: ours } = this.tenant.resources;
    return kindOf(settings, { client: temporal.client, taskQueue: ours.temporal.taskQueue });
  }
}

export function mongoReportOf({ collections, checksums }: Report): ServiceReport {
  const items = collections.reduce((sum, { documents }) => sum + documents, 0);
  const bytes = collections.reduce((sum, collection) => sum + collection.bytes, 0);
  return { name: 'mongodb', kind: 'mongodb', items, bytes, checksums };
}

function titleOf({ service, source }: Transfer<ServiceSettings>): { name: string; kind: string } {
  return { name: service, kind: source.settings.kind };
}

function copyErased({ service }: Task, why?: string): Warning {
  const message = `Service ${service} cannot go on from the retained copy, so the move erases its part of that first, and an undo does not bring it back.`;
  return { code: 'retained_copy_erased', message: why ? `${message} ${why}` : message };
}

function shared({ service }: Task): Failure {
  return new Failure(
    'same_service',
    `Service ${service} is one store in both instances. A store that regions share does not ` +
      'move: take it out of their services.',
  );
}
