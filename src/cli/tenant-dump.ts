#!/usr/bin/env node
import { readdir, rename, stat } from 'node:fs/promises';
import { basename, dirname, join } from 'node:path';
import { Option } from 'commander';
import { DirectoryStore } from '../archive/directory-store.js';
import { shapeOfDatabase } from '../evolution/shape/database-shape.js';
import { readUserMap } from '../files/user-map.js';
import { Refusal } from '../runtime/errors.js';
import { readMaskingKey } from '../runtime/settings.js';
import {
  dumpTenant,
  predictDump,
  readRules,
  requireKey,
  type Masking,
} from '../tenant-data/index.js';
import { nameList, onlyOnce } from './flags.js';
import { newCommand, runCommand, timestamp, type CommonFlags } from './standalone/command.js';
import { writablePath } from './writable-path.js';

interface Flags extends CommonFlags {
  format: 'jsonl' | 'bson';
  include?: string[];
  exclude?: string[];
}

const command = newCommand('tenant-dump', "Write one tenant's data to a zip archive.", [
  '--mongo-uri mongodb://localhost/shop --tenant-code ACM1001 -o acme.zip',
  '--tenant-code ACM1001 --exclude invoice,order --dry-run',
  '--tenant-code ACM1001 --mask rules.json -m testers.csv -o masked.zip',
])
  .option('--tenant-code <code>', 'the tenant', onlyOnce)
  .option('-o, --output <file>', 'the archive (default: CODE_TIME.zip)')
  .addOption(
    new Option('--format <format>', 'how documents are written')
      .choices(['jsonl', 'bson'])
      .default('jsonl'),
  )
  .option('--include <collections>', 'only these collections, with commas between them', nameList)
  .option('--exclude <collections>', 'not these collections', nameList)
  .option(
    '--mask <file>',
    'mask personal data by these rules, under TENANTFLOW_MASKING_KEY',
    onlyOnce,
  )
  .option('-m, --user-map <file>', 'with --mask: real addresses, and the testers that they become')
  .option('--dry-run', 'count, and write nothing');

await runCommand<Flags>(command, async ({ database, work, scratch }, flags, code) => {
  const { include, exclude, format, acceptUnaccounted } = flags;
  const selection = { include, exclude, acceptUnaccounted, masking: await maskingOf(flags) };
  const output = await writablePath(flags.output ?? `${code}_${timestamp()}.zip`, 'archive');
  if ((await stat(output).catch(() => undefined))?.isFile() === false) {
    throw new Refusal(
      'not_writable',
      `${output} is a pipe or a device. The archive is read back, so it must be a file.`,
    );
  }
  if (flags.dryRun) return predictDump(database, code, selection, work);

  work.log('info', `Dumping tenant ${code} from the database "${database.name}".`);
  // An older file of that name is replaced only by one that has been read back.
  const store = new DirectoryStore(dirname(output));
  const name = `.${basename(output)}.unchecked`;
  const leftByKilledRun = (await readdir(store.root)).filter((file) => file.startsWith(name));
  for (const file of leftByKilledRun) await store.remove(file);
  const report = await dumpTenant(
    database,
    code,
    { ...selection, format, store, name, scratch, shape: await shapeOfDatabase(database, work) },
    work,
  );
  await rename(join(store.root, name), output);
  return { ...report, archive: { ...report.archive!, name: output } };
});

async function maskingOf({ mask, userMap }: Flags): Promise<Masking | undefined> {
  if (mask === undefined) {
    if (userMap === undefined) return undefined;
    throw new Refusal('invalid_user_map', 'A dump takes a user map only with --mask.');
  }
  return {
    rules: await readRules(mask),
    key: requireKey(readMaskingKey(process.env)),
    userRemap: userMap === undefined ? undefined : await readUserMap(userMap),
  };
}
