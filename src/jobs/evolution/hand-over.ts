import { listMigrations } from '../../store/background-migrations.js';
import { lockMigration, saveSteering } from '../../store/background-migrations.js';
import { handOverTargets } from '../../store/background-targets.js';
import { handOverVersion } from '../../store/instances.js';
import type { Sql } from '../../store/postgres.js';

/** Gives a replacement what is known of its data. Call it in the transaction of the switch. */
export async function handOverMigrations(sql: Sql, from: string, to: string): Promise<void> {
  for (const { definition } of (await listMigrations(sql, {}, 'change')).items) {
    // Another store is not copied with its schema, so the replacement has an expand of its own.
    if (definition.store.kind !== 'mongodb') continue;
    const record = await lockMigration(sql, definition.id);
    if (!record?.change) continue;
    const likeSource = (ids: string[]): string[] => [
      ...ids.filter((id) => id !== to),
      ...(ids.includes(from) ? [to] : []),
    ];
    record.change.expanded = likeSource(record.change.expanded);
    record.change.postponed = likeSource(record.change.postponed ?? []);
    await saveSteering(sql, record);
  }
  await handOverVersion(sql, from, to);
  await handOverTargets(sql, from, to);
}
