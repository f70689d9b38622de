import { setTimeout as sleep } from 'node:timers/promises';
import { LEAST_OPERATIONS, type RehearsalReport } from '../../client/evolution.js';
import { TenantDatabase } from '../../tenant-data/mongo/database.js';
import type { Profile } from '../../tenant-data/profile/profile.js';
import { untilAborted } from '../abort.js';
import { passesRehearsal } from '../contract-conditions.js';
import { Load, type Second } from './load.js';
import type { Stage, Subject } from './subjects.js';

/** How long the load may go on after a short migration, to reach the least number of operations. */
const MOST_SECONDS_AFTER = 10;

export interface RehearsalOptions {
  /** The address of the copy, or its settings as a service. The rehearsal changes it for good. */
  copy: string | Record<string, unknown>;
  profile: Profile;
  perSecond: number;
  signal: AbortSignal;
  onSecond: (second: Second) => void;
}

export async function rehearse(
  subject: Subject,
  options: RehearsalOptions,
): Promise<Required<RehearsalReport> & { firstError?: string }> {
  const { copy, profile, signal } = options;
  const settings =
    typeof copy === 'string'
      ? { url: copy, path: copy, bucket: /^s3:\/\/([^/]+)/.exec(copy)?.[1] }
      : copy;
  const closers: (() => unknown)[] = [];

  /** The load has connections of its own, as the application has. */
  async function connect(): Promise<Stage['scopeOf']> {
    let database: Promise<TenantDatabase> | undefined;
    const connection = await subject.store.open({
      settings,
      database: () => (database ??= TenantDatabase.connect(String(settings.url), { profile })),
    });
    closers.push(
      () => connection.close(),
      async () => (await database)?.close(),
    );
    return async (tenant) => ({
      ...(await connection.clientFor({ tenant, signal })),
      tenant,
      signal,
    });
  }

  try {
    const [ofLoad, ofMigration] = [await connect(), await connect()];
    const load = new Load(await subject.traffic({ scopeOf: ofLoad, enter() {} }), options.onSecond);
    try {
      await load.start(options.perSecond);
      const enter = (phase: string): void => void (load.phase = phase);
      await untilAborted(signal, () => subject.run({ scopeOf: ofMigration, enter }));
      await sleep(1000, undefined, { signal });
      const secondsShort = (LEAST_OPERATIONS - load.sent) / options.perSecond;
      if (secondsShort > 0 && secondsShort < MOST_SECONDS_AFTER) {
        enter('after');
        while (load.sent < LEAST_OPERATIONS) await sleep(50, undefined, { signal });
      }
    } finally {
      if (!signal.aborted) await load.stop();
    }
    const { peakMs, operations, errors } = load.total;
    const passed = passesRehearsal(load.total);
    return { id: subject.id, passed, peakMs, operations, errors, firstError: load.firstError };
  } finally {
    if (!signal.aborted) await Promise.allSettled(closers.map(async (close) => await close()));
  }
}
