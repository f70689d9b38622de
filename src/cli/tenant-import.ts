#!/usr/bin/env node
import { readdir } from 'node:fs/promises';
import { basename, dirname, join } from 'node:path';
import { Option } from 'commander';
import { openDump } from '../archive/open-dump.js';
import { shapeWarnings } from '../evolution/shape/database-shape.js';
import { readUserMap } from '../files/user-map.js';
import type { Report } from '../report.js';
import { Failure, Refusal } from '../runtime/errors.js';
import * as engine from '../tenant-data/index.js';
import { nameList, onlyOnce, wholeNumber } from './flags.js';
import { setOption, valuesToSet } from './set-flag.js';
import { newCommand, runCommand, type CommonFlags, type Session } from './standalone/command.js';
import { asFailure, withAdvice } from './standalone/failures.js';
import { holderOf } from './standalone/import-holder.js';

const MOST_BATCH_DOCUMENTS = 100_000;

interface Flags extends CommonFlags {
  zip: string;
  tenantName?: string;
  batchSize?: number;
  reuseExistingUsers?: boolean;
  sourceTenantCode?: string;
  sourceDb?: string;
  exclude?: string[];
  applySharedIndexes?: boolean;
  allowSchemaMismatch?: boolean;
  set?: string[];
  restore?: boolean;
}

const command = newCommand(
  'tenant-import',
  'Import a tenant from an archive, a mongodump or a mongoexport.',
  [
    '--mongo-uri mongodb://localhost/staging -z acme.zip --tenant-code ACM2001 --tenant-name "Acme test"',
    '-z dump/ --source-tenant-code ACM1001 --tenant-code ACM2001 -m users.csv --dry-run',
    '--restore -z safety-dumps/ACM1001_safety_20260101T120000Z-1a2b3c4d.zip',
  ],
)
  .requiredOption('-z, --zip <path>', 'the archive, file or folder')
  .option('--tenant-code <code>', "the new tenant's code", onlyOnce)
  .option('--tenant-name <name>', "the new tenant's name (default: its code)")
  .option(
    '--batch-size <documents>',
    'the most documents in one write',
    wholeNumber(1, MOST_BATCH_DOCUMENTS),
  )
  .option('-m, --user-map <file>', 'addresses to replace: JSON, or two columns of CSV')
  .option('--reuse-existing-users', 'add the tenant to users whose address the target has')
  .addOption(setOption())
  .option('--source-tenant-code <code>', 'the tenant to take, where the dump holds several')
  .option('--source-db <name>', 'the database to take, where the dump holds several')
  .option('--exclude <collections>', 'not these collections, with commas between them', nameList)
  .option('--apply-shared-indexes', 'build even the indexes that can affect other tenants')
  .option('--allow-schema-mismatch', 'go on although the schema versions differ')
  .addOption(
    new Option('--restore', 'undo a delete from its safety dump').conflicts([
      'userMap',
      'reuseExistingUsers',
      'set',
    ]),
  )
  .option('--dry-run', 'check and count, and write nothing');

await runCommand<Flags>(
  command,
  async (session, flags, code) => {
    const { database, work } = session;
    const set = valuesToSet(flags.set);
    const userRemap = flags.userMap === undefined ? undefined : await readUserMap(flags.userMap);
    work.log('info', `Reading and checking ${flags.zip}.`);
    const source = await stage(session, flags);
    if (flags.restore && code && code !== source.code) {
      throw new Refusal(
        'source_tenant_mismatch',
        `This is the safety dump of ${source.code}, not of ${code}. A restore keeps the code.`,
      );
    }

    const { batchSize, reuseExistingUsers, applySharedIndexes, allowSchemaMismatch } = flags;
    const request: engine.ImportRequest = {
      mode: flags.restore ? 'restore' : 'import',
      code: code || source.code,
      name: flags.tenantName?.trim() || code,
      userRemap,
      batchSize,
      reuseExistingUsers,
      applySharedIndexes,
      allowSchemaMismatch,
      set,
    };
    const differences = await shapeWarnings(source.metadata.shape, database, work);
    const report = flags.dryRun
      ? await engine.predictImport(source, database, request, work)
      : await importOrUndo(session, source, request);
    return { ...report, warnings: [...differences, ...report.warnings] };
  },
  { needsCode: (flags) => !flags.restore },
);

async function stage(
  { database, work, scratch }: Session,
  flags: Flags,
): Promise<engine.StagedSource> {
  const { sourceDb, sourceTenantCode, exclude, acceptUnaccounted } = flags;
  const choice = { profile: database.profile, sourceTenantCode, exclude, acceptUnaccounted };
  const options = { scratchDir: scratch.root, sourceDb, signal: work.signal };
  const dump = await openDump({ path: flags.zip }, options);
  try {
    if (!flags.restore) return await engine.stageDump(dump, choice, scratch.folder('staged'), work);
    const prefix = engine.furtherDumpPrefix(basename(flags.zip));
    const names = (await readdir(dirname(flags.zip))).filter(
      (name) => name.startsWith(prefix) && name.endsWith('.zip'),
    );
    for (const name of names) work.log('info', `Also reading the further dump ${name}.`);
    const further = await Promise.all(
      names.map((name) => openDump({ path: join(dirname(flags.zip), name) }, options)),
    );
    return await engine.stageSafetyDumps(
      [dump, ...further],
      { target: database, exclude },
      scratch.folder('staged'),
      work,
    );
  } finally {
    await dump.close();
  }
}

async function importOrUndo(
  { database, work }: Session,
  source: engine.StagedSource,
  request: engine.ImportRequest,
): Promise<Report> {
  const startedAt = performance.now();
  const holder = holderOf(source, request, database.profile);
  const isResumed = await engine.hasUnfinishedImport(database, request.code, holder, work);
  const wasVisible =
    isResumed && (await database.tenantRecords()).some(({ code }) => code === request.code);
  if (isResumed) {
    work.log(
      'info',
      'This import was begun before. Waiting until it is clear that nothing is running it.',
    );
  } else {
    await engine.preflightImport(source, database, request, work);
  }

  const lease = await engine.Lease.acquireWhileAlive(database, request.code, holder, work.signal);
  let report: Report;
  try {
    work.log(
      'info',
      `Importing tenant ${source.code} as ${request.code} into the database "${database.name}".`,
    );
    await engine.importTenant(source, lease, request, work);
    report = await engine.compareImport(source, lease, request, work);
  } catch (error) {
    if (error instanceof engine.LeaseLost) throw error;
    const failure = asFailure(error);
    // Since the killed run, the application may have found the tenant and written to it.
    if (wasVisible || (isResumed && failure.code === 'verification_failed'))
      await failWithoutUndo(lease, failure);
    await undo(lease, work, failure);
    throw error;
  }
  await lease.release();
  return { ...report, durationMs: Math.round(performance.now() - startedAt) };
}

async function failWithoutUndo(lease: engine.Lease, failure: Failure): Promise<never> {
  await lease.suspend().catch(() => undefined);
  const advice =
    'The import was not undone, since the tenant may have been used after the killed run. ' +
    'Keep it, or remove it with tenant-delete, which makes a safety dump.';
  throw withAdvice(failure, advice);
}

async function undo(lease: engine.Lease, work: engine.Work, original: Failure): Promise<void> {
  try {
    const hadBegun = await engine.undoImport(lease, {
      ...work,
      signal: new AbortController().signal,
    });
    await lease.release();
    if (hadBegun) work.log('info', 'The import has been undone.');
  } catch (error) {
    await lease.suspend().catch(() => undefined);
    const message =
      `${original.fullMessage} Undoing the import failed too: ${asFailure(error).fullMessage} ` +
      'Run the same command again to finish the import, or tenant-delete to remove it.';
    throw Object.assign(new Failure('undo_failed', message), { report: original.report });
  }
}
