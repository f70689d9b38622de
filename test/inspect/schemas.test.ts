// The proposal for made-up schemas, in place of the profile that was written for each.
// TENANTFLOW_TEST_SCHEMAS=300 tries more of them, and 17-17 only that one.
import { parseProfile } from '../../src/tenant-data/index.js';
import { inspectDatabase } from '../../src/tenant-data/inspect/inspect.js';
import { newDatabase, newWork } from '../engine/engine.js';
import * as checks from '../engine/made-up/checks.js';
import { describeSchema, madeUpSchema } from '../engine/made-up/schema.js';
import { madeUpWorld } from '../engine/made-up/world.js';

const [last, first = 1] = (process.env.TENANTFLOW_TEST_SCHEMAS ?? '3')
  .split('-')
  .map(Number)
  .reverse();
const schemas = Array.from({ length: last - first + 1 }, (_, at) => madeUpSchema(first + at));

let source, empty;
beforeAll(async () => {
  [source, empty] = await Promise.all([newDatabase(), newDatabase()]);
});

test.each(schemas.map((schema) => [describeSchema(schema), schema]))('%s', async (_, schema) => {
  const world = madeUpWorld(schema);
  await checks.fill(source, world);
  const limits = { sampleSize: 1000, maxTimeMS: 30_000 };
  const { proposal } = await inspectDatabase(source.database, limits, newWork());
  // These accounts hold nothing by which to tell that they are needed to sign in.
  proposal.collections.account.signIn = true;
  const under = (place) => ({ ...place, database: place.database.under(parseProfile(proposal)) });
  const places = { source: under(source), empty: under(empty) };
  for (const check of [checks.checkDump, checks.checkClone, checks.checkDeleteAndRestore])
    await check(places, world, schema);
});
