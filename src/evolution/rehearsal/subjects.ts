// What can be rehearsed: a definition, a numbered migration, or a file of SQL.
import { basename } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { DEFAULT_PACE, type Pace } from '../../client/evolution.js';
import { readTextFile } from '../../files/text.js';
import { Failure, Refusal } from '../../runtime/errors.js';
import type { Batch, BatchResult, Checkpoint, Scope, Tenant } from '../batch.js';
import type { Traffic } from '../definition.js';
import { checkDefinition, type LoadedDefinition } from '../load-definitions.js';
import { callStep, inTransaction } from '../migrator/call.js';
import type { MigrationStep, VersionedMigration } from '../migrator/migration.js';
import { promiseLimit } from '../promise-limit.js';
import { collectionTraffic } from '../recipes/mongo-field.js';
import { tableTraffic } from '../recipes/postgres-column.js';
import { mongodb, type Mongo } from '../stores/mongodb.js';
import { postgres, type Postgres } from '../stores/postgres.js';
import type { Store } from '../stores/store.js';
import { defaultExportOf } from '../user-files.js';

const IDLE_PASSES = 3;

export interface SubjectOptions {
  /** Where the load goes, for a file that names no traffic of its own. */
  table?: string;
  key: string;
  collection?: string;
  tenants: string[];
  pace: Partial<Pace>;
}

export interface Stage {
  scopeOf: (tenant?: Tenant) => Promise<Scope>;
  enter: (phase: string) => void;
}

export interface Subject {
  id: string;
  store: Store<object>;
  traffic: (stage: Stage) => Promise<Traffic>;
  run: (stage: Stage) => Promise<void>;
}

export async function subjectOf(path: string, options: SubjectOptions): Promise<Subject> {
  if (/\.sql$/i.test(path)) return sqlSubject(path, options);
  const exported = await defaultExportOf(path);
  return 'migrate' in Object(exported)
    ? numberedSubject(basename(path), exported as VersionedMigration, options)
    : definitionSubject(checkDefinition(exported, path), options);
}

/** Statement by statement on one connection, as psql would. */
async function sqlSubject(path: string, options: SubjectOptions): Promise<Subject> {
  const text = await readTextFile(path);
  const { parse } = await import('libpg-query');
  const bytes = Buffer.from(text);
  const statements = ((await parse(text)).stmts ?? []).map(
    ({ stmt_location: start = 0, stmt_len }) =>
      bytes.toString('utf8', start, stmt_len ? start + stmt_len : undefined),
  );
  const store = postgres('copy');
  return {
    id: basename(path),
    store,
    traffic: (stage) => namedTraffic(stage, store, options),
    async run({ scopeOf, enter }) {
      const client = await ((await scopeOf()) as Scope & Postgres).sql.connect();
      enter('migrate');
      try {
        for (const statement of statements) await client.query(statement);
      } finally {
        client.release(true);
      }
    },
  };
}

function numberedSubject(
  id: string,
  migration: VersionedMigration,
  options: SubjectOptions,
): Subject {
  const store = mongodb();
  return {
    id,
    store,
    traffic: (stage) => namedTraffic(stage, store, options),
    async run({ scopeOf, enter }) {
      const { db, signal } = (await scopeOf()) as Scope & Mongo;
      const call = { client: db.client, signal, log() {} };
      const step: MigrationStep = (context) => migration.migrate?.(context);
      enter('migrate');
      if (!migration.transactional) return callStep(step, call);
      await db.client.withSession((session) =>
        inTransaction(session, (onError) => callStep(step, { ...call, session, onError })),
      );
    },
  };
}

function definitionSubject(definition: LoadedDefinition, options: SubjectOptions): Subject {
  const { about, store, traffic, expand, contract } = definition;
  const pace = { ...DEFAULT_PACE, ...about.pace, ...options.pace };
  const named = about.global ? [] : options.tenants.map((code) => ({ id: code, code }));
  // What can count the whole store can also migrate it without being told of tenants.
  const needsTenant = !about.global && (!definition.remaining || about.contractsByTenant);
  if (needsTenant && named.length === 0) {
    throw new Refusal(
      'tenant_required',
      `${about.id} goes tenant by tenant. Name some with --tenant.`,
    );
  }
  const tenants = named.length > 0 ? named : [undefined];

  async function pass(step: (batch: Batch) => Promise<BatchResult>, scope: Scope): Promise<void> {
    let checkpoint: Checkpoint | undefined;
    do {
      const result = await step({ ...scope, checkpoint, size: pace.batchSize });
      checkpoint = result?.checkpoint ?? undefined;
      await sleep(pace.intervalMs, undefined, { signal: scope.signal });
    } while (checkpoint !== undefined);
  }

  /** Such a rehearsal would pass, and would then count towards contract. */
  async function refuseIfNothingToDo(scopeOf: Stage['scopeOf']): Promise<void> {
    for (const tenant of tenants) {
      if ((await definition.progress({ ...(await scopeOf(tenant)), reverse: false })) < 1) return;
    }
    throw new Refusal(
      'nothing_to_rehearse',
      `The copy has nothing for ${about.id} to migrate. Check --tenant, or take a fresh copy.`,
    );
  }

  async function migrate(scope: Scope): Promise<void> {
    for (let best = -1, idle = 0; best < 1;) {
      await pass(definition.up, scope);
      const progress = await definition.progress({ ...scope, reverse: false });
      idle = progress > best ? 0 : idle + 1;
      if (progress > best) best = progress;
      if (idle === IDLE_PASSES) {
        throw new Failure('migration_stalled', `${about.id} stalled at a progress of ${progress}.`);
      }
    }
  }

  return {
    id: about.id,
    store,
    traffic: async (stage) =>
      traffic && !options.table && !options.collection
        ? traffic(await stage.scopeOf(tenants[0]))
        : namedTraffic(stage, store, options),
    async run({ scopeOf, enter }) {
      const isChange = about.kind === 'change';
      if (isChange) {
        enter('expand');
        await expand?.({ ...(await scopeOf()), tenant: undefined });
      }
      await refuseIfNothingToDo(scopeOf);
      enter('migrate');
      await promiseLimit(tenants, pace.concurrency, async (tenant) =>
        migrate(await scopeOf(tenant)),
      );
      if (!isChange || !contract) return;
      enter('contract');
      for (const tenant of about.contractsByTenant ? tenants : [undefined]) {
        await pass(contract, await scopeOf(tenant));
      }
    },
  };
}

async function namedTraffic(
  { scopeOf }: Stage,
  { kind }: Store<object>,
  { table, key, collection }: SubjectOptions,
): Promise<Traffic> {
  if (table && kind === 'postgres')
    return tableTraffic((await scopeOf()) as Scope & Postgres, table, key);
  if (collection && kind === 'mongodb')
    return collectionTraffic((await scopeOf()) as Scope & Mongo, collection);
  throw new Refusal(
    'traffic_required',
    'Say where the load goes: --table for Postgres, --collection for MongoDB, or "traffic" in the definition.',
  );
}
