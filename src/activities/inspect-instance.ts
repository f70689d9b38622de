import { Context } from '@temporalio/activity';
import type { JobError } from '../client/job.js';
import type { Resources } from '../jobs/resources.js';
import { saveInspection, saveInspectionError } from '../store/inspections.js';
import * as engine from '../tenant-data/index.js';
import type { Connections } from './context/connections.js';
import { Databases } from './context/databases.js';
import { withHeartbeat } from './saga/heartbeat.js';

const LIMITS = { sampleSize: 1000, maxTimeMS: 30_000 };

export type Inspecting = {
  inspectInstance: (instanceId: string) => Promise<void>;
  failInspection: (instanceId: string, error: JobError) => Promise<void>;
};

export function inspectionActivities(resources: Resources, connections: Connections): Inspecting {
  const { pool, log } = resources;
  const inspect = async (databases: Databases, instanceId: string): Promise<void> => {
    const database = await databases.of(instanceId);
    const { profile } = database;
    const work: engine.Work = {
      signal: Context.current().cancellationSignal,
      progress: () => {},
      log: (level, message) => log[level]({ instanceId }, message),
    };
    const found = await engine.inspectDatabase(database, { ...LIMITS, profile }, work);
    const result = { inspectedAt: new Date().toISOString(), ...engine.outlineOf(found, profile) };
    await saveInspection(pool, instanceId, profile.written, result);
  };
  return {
    inspectInstance: (instanceId) =>
      withHeartbeat(() =>
        connections.lend((connect) => inspect(new Databases(resources, connect), instanceId)),
      ).catch((error: unknown) => {
        throw engine.explainMongoError(error);
      }),
    failInspection: (instanceId, error) => saveInspectionError(pool, instanceId, error),
  };
}
