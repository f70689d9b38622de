import { readFile } from 'node:fs/promises';
import pg from 'pg';
import { checkDefinition } from '../../src/evolution/load-definitions.js';
import { defaultExportOf } from '../../src/evolution/user-files.js';
import { afterTestFile } from '../support/cleanup.js';
import { newPostgresDatabase } from '../support/databases.js';

/** A database with the examples' tables. */
export async function newExampleTables() {
  const url = await newPostgresDatabase();
  const sql = new pg.Pool({ connectionString: url }).on('error', () => {});
  afterTestFile(() => sql.end());
  await sql.query(await readFile('examples/sql/schema.sql', 'utf8'));
  const column = async (query) => (await sql.query({ text: query, rowMode: 'array' })).rows.flat();
  return { url, sql, column };
}

export async function example(name: string) {
  return checkDefinition(await defaultExportOf(`examples/background/${name}.ts`), name);
}

/** Calls a definition's or a recipe's functions as a worker would, for one tenant. */
export async function drive(definition, place, code = 'ACME') {
  const connection = await definition.store.open(place);
  afterTestFile(() => connection.close());
  const scopeOf = async (tenant) => {
    const scope = { tenant, signal: new AbortController().signal };
    return { ...(await connection.clientFor(scope)), ...scope };
  };
  const scope = () => scopeOf({ id: code, code });
  const pass = async (step, given, size) => {
    let checkpoint;
    do checkpoint = (await step({ ...given, checkpoint, size }))?.checkpoint;
    while (checkpoint !== undefined);
  };
  const progress = async (reverse = false) => definition.progress({ ...(await scope()), reverse });
  const reach = async (reverse, size) => {
    for (let passes = 0; (await progress(reverse)) !== Number(!reverse); passes++) {
      if (passes === 50) throw new Error('The migration has stalled');
      await pass(reverse ? definition.down : definition.up, await scope(), size);
    }
  };
  const { contractsByTenant } = definition.about ?? definition;
  const whole = () => (contractsByTenant ? scope() : scopeOf(undefined));
  return {
    progress,
    scope,
    expand: async () => definition.expand(await scopeOf(undefined)),
    pass: async (size = 7) => pass(definition.up, await scope(), size),
    up: (size = 7) => reach(false, size),
    down: (size = 7) => reach(true, size),
    remaining: async () => definition.remaining(await whole()),
    differing: async () => definition.differing(await whole()),
    contract: async (size = 7) => pass(definition.contract, await whole(), size),
  };
}

/**
 * Backfills records 0 to `count` while the application rewrites a third of them and deletes
 * another third, both in the same order. Gives the value that each must then have.
 */
export async function race(count, backfill, { write, remove }) {
  const expected = Array.from({ length: count }, (_, n) => [n + 1000, undefined, n][n % 3]);
  const application = async (first) => {
    for (let n = first; n < count; n += 4) {
      if (n % 3 === 0) await write(n, n + 1000);
      if (n % 3 === 1) await remove(n);
    }
  };
  await Promise.all([backfill(), ...[0, 1, 2, 3].map(application)]);
  return expected;
}

export const numbers = (count) => Array.from({ length: count }, (_, n) => n);
