import { setMaxListeners } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import type { LoadedDefinition } from '../../evolution/load-definitions.js';
import { wake } from '../../jobs/evolution/workflows.js';
import type { Resources } from '../../jobs/resources.js';
import { traceOf } from '../../runtime/log.js';
import { findMigration } from '../../store/background-migrations.js';
import { makeFinishedDue } from '../../store/background-targets.js';
import { answerRecount, keepRecounts, saveMissing, takeRecounts } from '../../store/recounts.js';
import type { Answer, Question } from '../../store/recounts.js';
import type { Connections } from '../context/connections.js';
import { Databases } from '../context/databases.js';
import { definitionsOf } from './definitions.js';
import { recount, survey } from './recount.js';
import { Stores } from './stores.js';

const LOOK_EVERY_MS = 250;
/** A worker with no definitions has only to say so. */
const IDLE_LOOK_EVERY_MS = 2000;
const AT_ONCE = 8;

/** Answers the gate's questions until the signal fires. Another worker takes what is left open. */
export async function answerRecounts(
  resources: Resources,
  connections: Connections,
  signal: AbortSignal,
): Promise<void> {
  const { pool, settings, log } = resources;
  const definitions = await definitionsOf(resources);
  const defined = definitions.map(({ about }) => about.id);
  const running = new Set<string>();

  async function answer(asked: Question & { id: string }): Promise<void> {
    const definition = definitions.find(({ about }) => about.id === asked.migrationId);
    let found: Answer = { outcome: 'undefined' };
    try {
      if (definition) found = await count(definition, asked);
    } catch (error) {
      if (signal.aborted) return;
      const { migrationId: migration, instanceId } = asked;
      log.warn({ migration, instanceId, ...traceOf(error) }, "The gate's count failed");
      found = { outcome: 'failed' };
    }
    await answerRecount(pool, asked.id, found);
    if (found.outcome === 'counted' && found.behind > 0) await resume(resources, asked);
  }

  function count(definition: LoadedDefinition, asked: Question): Promise<Answer> {
    return connections.lend(async (connect) => {
      const stores = new Stores(resources, new Databases(resources, connect), definition.store);
      // One of its own, so that listeners which users' code leaves on it go when the count ends.
      const own = AbortSignal.any([signal]);
      setMaxListeners(0, own);
      try {
        const counting = { pool, definition, stores, instanceId: asked.instanceId, signal: own };
        const seen = await survey(counting);
        await saveMissing(pool, asked, seen.missing);
        if (asked.question !== 'names') return await recount(counting, asked.question, seen);
        return { outcome: 'counted', behind: 0, tenants: [] };
      } finally {
        stores.close();
      }
    });
  }

  async function takeMore(): Promise<void> {
    if (running.size > 0) await keepRecounts(pool, [...running]);
    const limit = Math.max(0, AT_ONCE - running.size);
    const worker = { region: settings.region, defined, limit };
    for (const asked of await takeRecounts(pool, worker)) {
      running.add(asked.id);
      void answer(asked)
        .catch(() => log.debug('A count for the gate was not saved'))
        .finally(() => {
          running.delete(asked.id);
          if (!signal.aborted) takeMore().catch(() => undefined);
        });
    }
  }

  const restMs = defined.length > 0 ? LOOK_EVERY_MS : IDLE_LOOK_EVERY_MS;
  while (!signal.aborted) {
    await takeMore().catch(() => log.debug("The gate's questions could not be read"));
    await sleep(restMs, undefined, { signal }).catch(() => undefined);
  }
}

/** A finished migration would otherwise rest for up to 15 minutes before it saw the same. */
async function resume(resources: Resources, asked: Question): Promise<void> {
  const record = await findMigration(resources.pool, asked.migrationId);
  if (!record || record.applyReverse !== (asked.question === 'down')) return;
  await makeFinishedDue(resources.pool, asked.migrationId, asked.instanceId);
  await wake(resources, record);
}
