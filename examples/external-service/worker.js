// A store that tenantflow does not know, moved by a worker of its own team. This one is a folder
// of documents for each instance and tenant, with a search index that is rebuilt, never copied.
//
//   TEMPORAL_ADDRESS=localhost:7233 node examples/external-service/worker.js FOLDER TASK_QUEUE
//
// Register it in both instances as {"kind": "external", "taskQueue": "TASK_QUEUE",
// "reusesRetainedCopy": true}.
import { createHash } from 'node:crypto';
import { createReadStream, existsSync } from 'node:fs';
import { copyFile, cp, mkdir, readdir, rename, rm, writeFile } from 'node:fs/promises';
import { dirname, join, relative } from 'node:path';
import { heartbeat } from '@temporalio/activity';
import { NativeConnection, Worker } from '@temporalio/worker';

const [root, taskQueue] = process.argv.slice(2);
if (!root || !taskQueue) {
  console.error('Usage: worker.js FOLDER TASK_QUEUE');
  process.exit(2);
}

/** Without a tenant, a whole instance is being replaced. */
const folderOf = ({ tenantCode }, { instanceId }, kind = 'documents') =>
  join(root, instanceId, kind, tenantCode ?? '');

/** Where a move back keeps the retained copy as it found it. */
const keptOf = ({ retainedCopyId, jobId }, { instanceId }) =>
  join(root, instanceId, 'overwritten', retainedCopyId, jobId);

/** @type {import('tenantflow/client').ExternalService} */
const activities = {
  async snapshot(move) {
    await mkdir(folderOf(move, move.target), { recursive: true });
    const kept = move.retainedCopyId && keptOf(move, move.target);
    if (!kept || existsSync(kept)) return;
    await cp(folderOf(move, move.target), `${kept}.partial`, { recursive: true });
    await rename(`${kept}.partial`, kept);
  },

  // The first call finds nothing in the target. The one under the freeze copies the difference.
  async copy(move) {
    const [from, to] = [folderOf(move, move.source), folderOf(move, move.target)];
    const [wanted, present] = [await hashesIn(from), await hashesIn(to)];
    for (const name of present.keys()) if (!wanted.has(name)) await rm(join(to, name));
    for (const [name, hash] of wanted) {
      if (present.get(name) === hash) continue;
      await mkdir(dirname(join(to, name)), { recursive: true });
      await copyFile(join(from, name), join(to, name));
      heartbeat();
    }
    if (move.frozen) await activities.rebuild(move);
  },

  async rebuild(move) {
    const names = await filesIn(folderOf(move, move.target));
    const index = folderOf(move, move.target, 'index');
    await mkdir(index, { recursive: true });
    await writeFile(join(index, 'names.json'), JSON.stringify(names));
  },

  async verify(move) {
    const tally = async (at) => {
      const hashes = await hashesIn(folderOf(move, at));
      const checksum = createHash('sha256')
        .update(JSON.stringify([...hashes]))
        .digest('hex');
      return { items: hashes.size, checksum };
    };
    return { source: await tally(move.source), target: await tally(move.target) };
  },

  async discard(move) {
    const kept = move.retainedCopyId && keptOf(move, move.target);
    // A move back that has kept nothing yet has not written either.
    if (kept && !existsSync(kept)) return;
    await activities.purge({ ...move, at: move.target });
    if (!kept) return;
    await cp(kept, folderOf(move, move.target), { recursive: true });
    await activities.rebuild(move);
  },

  async purgeOverwritten(call) {
    await rm(dirname(keptOf(call, call.at)), { recursive: true, force: true });
  },

  async purge(call) {
    const count = async () => (await filesIn(folderOf(call, call.at))).length;
    const erased = await count();
    for (const kind of ['documents', 'index']) {
      await rm(folderOf(call, call.at, kind), { recursive: true, force: true });
    }
    return { erased, left: await count() };
  },
};

async function filesIn(folder) {
  const entries = await readdir(folder, { recursive: true, withFileTypes: true }).catch((error) => {
    if (error.code === 'ENOENT') return [];
    throw error;
  });
  const files = entries.filter((entry) => entry.isFile());
  return files.map((file) => relative(folder, join(file.parentPath, file.name))).sort();
}

async function hashesIn(folder) {
  const hashes = new Map();
  for (const name of await filesIn(folder)) {
    const hash = createHash('sha256');
    for await (const chunk of createReadStream(join(folder, name))) {
      hash.update(chunk);
      heartbeat();
    }
    hashes.set(name, hash.digest('hex'));
  }
  return hashes;
}

const connection = await NativeConnection.connect({ address: process.env.TEMPORAL_ADDRESS });
const namespace = process.env.TEMPORAL_NAMESPACE;
await (await Worker.create({ connection, namespace, taskQueue, activities })).run();
await connection.close();
