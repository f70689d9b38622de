// tenant-dump and tenant-import, as the commands that an operator runs.
import { readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { runProgram } from '../../dist/dev/servers/programs.js';
import { checkCopy, CODE, COLLECTIONS } from '../tenant.js';

const IMPORTED_CODE = 'IMPORTED';

export const tenantDump = {
  name: 'dump',
  title: 'tenant-dump to .jsonl in a zip, read back',
  async run(rig) {
    const directory = await rig.newDirectory();
    const report = join(directory, 'report.json');
    const seconds = await rig.time(() => dump(rig, join(directory, 'tenant.zip'), '-r', report));
    // The command has read these counts back from the archive.
    const { collections } = JSON.parse(await readFile(report, 'utf8'));
    for (const name of COLLECTIONS) {
      const found = collections.find((collection) => collection.name === name)?.documents;
      if (found !== rig.documents / COLLECTIONS.length) {
        throw new Error(`The dump of ${name} has ${found} documents.`);
      }
    }
    return { seconds };
  },
};

export const tenantImport = {
  name: 'import',
  title: 'tenant-import of that zip, verified',
  async run(rig) {
    const archive = join(rig.directory, 'tenant.zip');
    await (rig.source.dumped ??= dump(rig, archive));
    const target = rig.newDatabase(rig.targetServer);
    const report = join(await rig.newDirectory(), 'report.json');
    const args = ['-z', archive, '--tenant-code', IMPORTED_CODE, '-r', report];
    const seconds = await rig.time(() => command(rig, 'tenant-import', target, args));
    const { verification } = JSON.parse(await readFile(report, 'utf8'));
    if (!verification?.passed) throw new Error('The import was not verified.');
    await checkCopy(target.db, IMPORTED_CODE, rig.documents);
    return { seconds };
  },
};

function dump(rig, archive, ...args) {
  return command(rig, 'tenant-dump', rig.source, ['--tenant-code', CODE, '-o', archive, ...args]);
}

function command({ signal }, name, database, args) {
  const script = fileURLToPath(new URL(`../../dist/cli/${name}.js`, import.meta.url));
  return runProgram(process.execPath, [script, '--mongo-uri', database.uri, ...args], { signal });
}
