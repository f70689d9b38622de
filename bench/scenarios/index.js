import { cloneInOneDatabase, cloneToAnotherServer } from './clone.js';
import { insertMany } from './insert-many.js';
import { mongoExport, mongoImport } from './mongo-export.js';
import { mongoTools } from './mongo-tools.js';
import { liveMove, smallLiveMove } from './move.js';
import { tenantDump, tenantImport } from './tenant-archive.js';

/**
 * A scenario is `{name, title, run(rig), whyNot?()}`. `run` checks its own result, and gives
 * `{seconds, job?, freeze?, documents?}`. It leaves `rig.source` as it was.
 */
export const SCENARIOS = [
  cloneToAnotherServer,
  cloneInOneDatabase,
  mongoTools,
  insertMany,
  tenantDump,
  mongoExport,
  tenantImport,
  mongoImport,
  liveMove,
  smallLiveMove,
];

/** Every time is also shown as a multiple of these. */
export const BASELINES = [mongoTools, mongoExport, mongoImport, insertMany];
