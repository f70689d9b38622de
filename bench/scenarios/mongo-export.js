// The peers of tenant-dump and tenant-import. Each takes one collection, so four run at once.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { createReadStream } from 'node:fs';
import { open } from 'node:fs/promises';
import { join } from 'node:path';
import { createGunzip } from 'node:zlib';
import { findOnPath, runProgram } from '../../dist/dev/servers/programs.js';
import { checkCopy, CODE, COLLECTIONS, INDEX } from '../tenant.js';

const NEWLINE = 0x0a;
/** It parses on every core by itself. It need not wait for a majority, as it does by default. */
const FASTEST_IMPORT = ['--numInsertionWorkers=2', '--writeConcern={w:1}'];

export const mongoExport = {
  name: 'mongoexport',
  title: 'mongoexport --query, canonical, through gzip -1',
  whyNot: () => whyNotWith('mongoexport', 'gzip'),

  async run(rig) {
    const directory = await rig.newDirectory();
    const fileOf = (name) => join(directory, `${name}.json.gz`);
    const seconds = await rig.time(() =>
      Promise.all(COLLECTIONS.map((name) => exportThroughGzip(rig, name, fileOf(name)))),
    );
    for (const name of COLLECTIONS) {
      const found = await countLines(fileOf(name));
      if (found !== rig.documents / COLLECTIONS.length) {
        throw new Error(`The export of ${name} has ${found} documents.`);
      }
    }
    return { seconds };
  },
};

export const mongoImport = {
  name: 'mongoimport',
  title: 'mongoimport of plain canonical files, then the indexes',
  whyNot: () => whyNotWith('mongoexport', 'mongoimport'),

  async run(rig) {
    const { signal } = rig;
    const fileOf = (name) => join(rig.directory, `${name}.json`);
    await (rig.source.exported ??= Promise.all(
      COLLECTIONS.map((name) =>
        runProgram('mongoexport', [...exportArgs(rig, name), '--out', fileOf(name)], { signal }),
      ),
    ));
    const { uri, db } = rig.newDatabase(rig.targetServer);
    const load = async (name) => {
      const args = ['--quiet', '--uri', uri, '-c', name, '--file', fileOf(name)];
      await runProgram('mongoimport', [...args, ...FASTEST_IMPORT], { signal });
      await db.collection(name).createIndex(INDEX);
    };
    const seconds = await rig.time(() => Promise.all(COLLECTIONS.map(load)));
    await checkCopy(db, CODE, rig.documents);
    return { seconds };
  },
};

function whyNotWith(...programs) {
  const missing = programs.find((program) => !findOnPath(program));
  return missing && `${missing} is not on the PATH`;
}

function exportArgs({ source }, name) {
  const query = JSON.stringify({ tenantId: CODE });
  return ['--quiet', '--uri', source.uri, '-c', name, '--query', query, '--jsonFormat=canonical'];
}

/** The two are joined directly, as by a shell: no byte passes through this process. */
async function exportThroughGzip(rig, name, path) {
  const { signal } = rig;
  const file = await open(path, 'w');
  try {
    const gzip = spawn('gzip', ['-1'], { stdio: ['pipe', file.fd, 'inherit'], signal });
    const stdio = ['ignore', gzip.stdin, 'inherit'];
    const exporter = spawn('mongoexport', exportArgs(rig, name), { stdio, signal });
    gzip.stdin.destroy();
    await Promise.all([exporter, gzip].map(succeeds));
  } finally {
    await file.close();
  }
}

async function succeeds(child) {
  const [code, killedBy] = await once(child, 'exit');
  if (code !== 0) throw new Error(`${child.spawnfile} ended (${killedBy ?? `exit code ${code}`}).`);
}

async function countLines(path) {
  let lines = 0;
  for await (const chunk of createReadStream(path).pipe(createGunzip())) {
    for (let at = chunk.indexOf(NEWLINE); at >= 0; at = chunk.indexOf(NEWLINE, at + 1)) lines++;
  }
  return lines;
}
