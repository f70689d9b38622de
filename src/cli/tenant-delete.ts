#!/usr/bin/env node
import { join, resolve } from 'node:path';
import { DirectoryStore } from '../archive/directory-store.js';
import { shapeOfDatabase } from '../evolution/shape/database-shape.js';
import type { Report } from '../report.js';
import * as engine from '../tenant-data/index.js';
import { summaryOf } from '../terminal/summary.js';
import { confirmErasing } from './confirm.js';
import {
  newCommand,
  runCommand,
  timestamp,
  withCodeList,
  type CommonFlags,
  type Session,
} from './standalone/command.js';
import { asFailure, withAdvice } from './standalone/failures.js';

interface Flags extends CommonFlags {
  safetyDumpDir: string;
  purgeExcluded?: boolean;
  verify?: boolean;
  yes?: boolean;
}

const command = withCodeList(
  newCommand('tenant-delete', "Erase a tenant's data, after saving it to a safety dump.", [
    '--mongo-uri mongodb://localhost/shop --tenant-code ACM1001 --dry-run',
    '-f codes.csv --safety-dump-dir /backups --verify --yes',
  ]),
)
  .option('--safety-dump-dir <dir>', 'where the safety dump goes', 'safety-dumps')
  .option('--purge-excluded', "dump and erase the profile's excluded collections too")
  .option('--verify', 'run tenant-verify afterwards')
  .option('-y, --yes', 'do not ask')
  .option('--dry-run', 'count, and change nothing');

await runCommand<Flags>(command, async (session, flags, code) => {
  const { database, work } = session;
  const preview = await engine.predictDelete(database, code, flags, work);
  if (flags.dryRun) return preview;
  if (!flags.yes) await confirm(session, preview);

  const erased = await erase(session, flags, code);
  erased.warnings.unshift(
    ...preview.warnings.filter((warning) => warning.code !== 'nothing_to_delete'),
  );
  const receipt = engine.withAccounting(erased, preview.accounting);
  if (!flags.verify) return receipt;
  const report = engine.withVerification(
    receipt,
    await engine.verifyTenant(database, code, flags, work),
  );
  engine.requireNothingLeft(report);
  return report;
});

async function confirm({ database, terminal, work }: Session, preview: Report): Promise<void> {
  const code = preview.tenantCode;
  terminal.endBar();
  console.log(summaryOf(preview));
  await confirmErasing(process, { code, place: `the database "${database.name}"` }, work.signal);
}

async function erase(
  { database, work, scratch }: Session,
  flags: Flags,
  code: string,
): Promise<Report> {
  const store = new DirectoryStore(resolve(flags.safetyDumpDir));
  const options = {
    purgeExcluded: flags.purgeExcluded,
    store,
    stem: `${code}_safety_${timestamp()}`,
    scratch,
    shape: await shapeOfDatabase(database, work),
  };
  const lease = await engine.Lease.acquireWhileAlive(database, code, 'tenant-delete', work.signal);
  let isErasing = false;
  try {
    await engine.makeSafetyDump(lease, options, work);
    isErasing = true;
    work.log('info', `Erasing tenant ${code} from the database "${database.name}".`);
    const report = await engine.eraseTenant(lease, options, work);
    await lease.release();
    const dump = report.safetyDump;
    if (dump?.further)
      work.log(
        'info',
        `Keep the ${dump.further.length} further dumps beside the first: a restore needs them all.`,
      );
    if (dump)
      work.log('info', `To undo this: tenant-import --restore -z ${join(store.root, dump.name)}`);
    return report;
  } catch (error) {
    // The journal stays, so that the next run adds to the same safety dump.
    await lease.suspend().catch(() => undefined);
    if (!isErasing) throw error;
    const advice = 'The tenant may be partly erased: run the same command again to finish.';
    throw withAdvice(asFailure(error), advice);
  }
}
