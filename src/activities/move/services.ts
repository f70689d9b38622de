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
  type Passage,
  type ServiceKind,
  type Site,
  type Task,
} from '../../services/kinds/index.js';
import { getInstanceWithSecrets } from '../../store/instances.js';
import type { Lease } from '../../tenant-data/index.js';
import { known, type TenantJob } from '../context/tenant-job.js';
import type { Attempt } from '../saga/step.js';

type Kind = ServiceKind<ServiceSettings>;
type Sites = Map<string, Site<ServiceSettings>>;

export class Services {
  /** The lease, where the step has one, is what tells a stale attempt to stop writing. */
  constructor(
    private readonly tenant: TenantJob,
    private readonly attempt: Attempt,
    private readonly lease?: Lease,
  ) {}

  /** Its warnings go into the job's memo, so that the move's own report has them too. */
  async preflight(staleCopy: boolean): Promise<{ services: ServiceReport[]; warnings: Warning[] }> {
    const found = await this.each(async (kind, passage) => {
      if (await kind.overlap(passage, passage.source, passage.target, false)) throw shared(passage);
      const { warnings = [], ...size } = await kind.preflight(passage, staleCopy);
      return { service: { ...titleOf(passage), ...size }, warnings };
    });
    const warnings = await this.attempt.record(({ memo }) => {
      const all = [...(memo.warnings ?? []), ...found.flatMap((each) => each.warnings)];
      return (memo.warnings = [...new Map(all.map((each) => [each.message, each])).values()]);
    });
    return { services: found.map(({ service }) => service), warnings };
  }

  /** Nothing is ever erased in a store that is also where the tenant lives. */
  async requireApart(erasedInstanceId: string, homeInstanceId: string): Promise<void> {
    const homes = [...(await this.sitesOf(homeInstanceId)).values()];
    for (const [name, site] of await this.sitesOf(erasedInstanceId)) {
      const task = this.taskOf(name);
      for (const home of homes.filter(({ settings }) => settings.kind === site.settings.kind)) {
        if (await this.kindOf(site).overlap(task, site, home, true)) throw shared(task);
      }
    }
  }

  async snapshot(): Promise<void> {
    await this.each(async (kind, passage) => kind.snapshot?.(passage));
  }

  async copy(): Promise<void> {
    await this.each((kind, passage) => kind.copy(passage, false));
  }

  async rebuild(): Promise<void> {
    await this.each(async (kind, passage) => kind.rebuild?.(passage));
  }

  /** The work under the freeze. */
  drain(): Promise<ServiceReport[]> {
    return this.each(async (kind, passage) => {
      await kind.copy(passage, true);
      const { source, target, bytes } = await kind.verify(passage);
      if (source.items !== target.items || source.checksum !== target.checksum) {
        throw new Failure(
          'service_copy_differs',
          `Service ${passage.service} differs after its copy: ${source.items} items in the source, ` +
            `${target.items} in the target. Check that the freeze stops its writers too.`,
        );
      }
      const checksums = { source: source.checksum, target: target.checksum };
      return { ...titleOf(passage), items: source.items, bytes, checksums };
    });
  }

  async discard(): Promise<void> {
    if (this.claimed) await this.each((kind, passage) => kind.discard(passage));
  }

  async purge(instanceId: string): Promise<ServiceReport[]> {
    const purges = [...(await this.sitesOf(instanceId))].map(async ([name, site]) => {
      const { erased, left } = await this.kindOf(site).purge(this.taskOf(name), site);
      if (left === 0) return { name, kind: site.settings.kind, items: erased };
      throw new Failure(
        'service_not_erased',
        `Service ${name} still holds ${left} items after its purge.`,
      );
    });
    return allOf(purges);
  }

  async namesInSource(): Promise<string[]> {
    return [...(await this.sitesOf(known(this.tenant.job.sourceInstanceId))).keys()];
  }

  private get claimed(): string[] | undefined {
    return this.tenant.job.memo.move?.claimed;
  }

  private async each<Result>(
    act: (kind: Kind, passage: Passage<ServiceSettings>) => Promise<Result>,
  ): Promise<Result[]> {
    const { job } = this.tenant;
    const [sources, targets] = await Promise.all([
      this.sitesOf(known(job.sourceInstanceId)),
      this.sitesOf(known(job.targetInstanceId)),
    ]);
    const names = this.claimed ?? [...sources.keys()];
    const added = [...sources.keys()].find((name) => !names.includes(name));
    if (added && job.course !== 'undoing') {
      throw new Failure(
        'services_changed',
        `Service ${added} was added during the move. Request it again.`,
      );
    }
    const passages = names.map((name) => {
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
      return { ...this.taskOf(name), source, target, notes };
    });
    return allOf(passages.map((passage) => act(this.kindOf(passage.source), passage)));
  }

  private async sitesOf(instanceId: string): Promise<Sites> {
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

  private taskOf(service: string): Task {
    const { job, work } = this.attempt;
    const mayWrite = async (): Promise<void> => {
      await work.pace?.(0);
      await this.lease?.check();
    };
    return { jobId: job.id, service, tenantCode: job.tenantCode, signal: work.signal, mayWrite };
  }

  private kindOf({ settings }: Site<ServiceSettings>): Kind {
    const { temporal, settings: ours } = this.tenant.resources;
    return kindOf(settings, { client: temporal.client, taskQueue: ours.temporal.taskQueue });
  }
}

export function mongoReportOf({ collections, checksums }: Report): ServiceReport {
  const items = collections.reduce((sum, { documents }) => sum + documents, 0);
  const bytes = collections.reduce((sum, collection) => sum + collection.bytes, 0);
  return { name: 'mongodb', kind: 'mongodb', items, bytes, checksums };
}

function titleOf({ service, source }: Passage<ServiceSettings>): { name: string; kind: string } {
  return { name: service, kind: source.settings.kind };
}

function shared({ service }: Task): Failure {
  return new Failure(
    'same_service',
    `Service ${service} is one store in both instances. A store that regions share does not ` +
      'move: take it out of their services.',
  );
}
