// Jobs on made-up schemas. TENANTFLOW_TEST_SCHEMAS=300 tries more of them, and 17-17 only that one.
import { parseProfile } from '../../src/tenant-data/index.js';
import { newDatabase } from './engine.js';
import * as checks from './made-up/checks.js';
import { describeSchema, madeUpSchema, profileOf, withOneRuleLess } from './made-up/schema.js';
import { madeUpWorld, withLocksOfUsers } from './made-up/world.js';

const [last, first = 1] = (process.env.TENANTFLOW_TEST_SCHEMAS ?? '5')
  .split('-')
  .map(Number)
  .reverse();
const schemas = Array.from({ length: last - first + 1 }, (_, at) => madeUpSchema(first + at));
const JOBS = [checks.checkDump, checks.checkClone, checks.checkDeleteAndRestore];

let source, empty;
beforeAll(async () => {
  [source, empty] = await Promise.all([newDatabase(), newDatabase()]);
});

function placesUnder(profile) {
  const under = (place) => ({ ...place, database: place.database.under(parseProfile(profile)) });
  return { source: under(source), empty: under(empty) };
}

describe.each(schemas.map((schema) => [describeSchema(schema), schema]))('%s', (_, schema) => {
  const world = madeUpWorld(schema);
  const profile = profileOf(schema);
  beforeEach(() => checks.fill(source, world));

  test.each(JOBS.map((check) => [check.name, check]))('%s', (_, check) =>
    check(placesUnder(profile), world, schema),
  );

  test('with one rule taken out, a job is refused or still right', async () => {
    for (const [at, lesser] of withOneRuleLess(profile).entries()) {
      const check = JOBS[(schema.seed + at) % JOBS.length];
      const truth = lesser.lacks === 'lock projectId' ? withLocksOfUsers(world) : world;
      try {
        await check(placesUnder(lesser.profile), truth, schema);
      } catch (error) {
        error.message = `${check.name} without the rule ${lesser.lacks}: ${error.message}`;
        if (error.code !== 'unaccounted_data') throw new Error(error.message, { cause: error });
        await checks.expectUntouched(source, world);
      }
    }
  });
});
