// Finds the moments inside a step at which a fault can strike. It wraps the calls by which the
// built product reaches the outside, so the product itself needs no hook.
import { AsyncLocalStorage } from 'node:async_hooks';
import { Connection } from 'mongodb/lib/cmap/connection.js';
import pg from 'pg';
import { DirectoryStore } from '../../dist/archive/directory-store.js';

const READS = ['find', 'aggregate', 'listCollections'];
const WRITES = ['insert', 'update', 'delete', 'findAndModify'];
const DEFINITIONS = ['create', 'createIndexes', 'drop', 'dropIndexes', 'renameCollection'];

/** Holds the running activity's `{reach(moment, action), notePostgresAway()}`. */
export const watcher = new AsyncLocalStorage();
export const store = { isFull: false };

export function reach(moment, action) {
  const current = moment && watcher.getStore();
  return current ? current.reach(moment, action) : action();
}

export function wrap(owner, name, wrapper) {
  const original = owner[name];
  owner[name] = function (...args) {
    return wrapper((...given) => original.apply(this, given), ...args);
  };
}

function momentOf(command) {
  const fields = command instanceof Map ? Object.fromEntries(command) : command;
  const [name, collection] = Object.entries(fields)[0];
  if (DEFINITIONS.includes(name)) return 'define';
  const [, ours] = /^_tenantflow_(lease|journal)/.exec(collection) ?? [];
  if (name === 'insert' && fields.writeConcern?.w === 1) return 'later_write';
  if (WRITES.includes(name)) return ours ?? 'write';
  return READS.includes(name) && !ours ? 'read' : undefined;
}

// What has reached a moment is as good as sent, so no signal can call it back.
wrap(Connection.prototype, 'command', (send, namespace, command, ...rest) =>
  reach(momentOf(command), () => send(namespace, command, ...rest)),
);

wrap(globalThis, 'fetch', (send, url, options) =>
  reach('call', (wasParked) => send(url, wasParked ? { ...options, signal: undefined } : options)),
);

// A stand-in for a full disk: the file is begun, and then the system's error is thrown.
async function* untilFull(content) {
  for await (const chunk of content) {
    yield store.isFull ? chunk.subarray(0, chunk.length >> 1) : chunk;
    if (store.isFull) break;
  }
  if (!store.isFull) return;
  const fields = { code: 'ENOSPC', errno: -28, syscall: 'write' };
  throw Object.assign(new Error('ENOSPC: no space left on device, write'), fields);
}

async function* parkedInside(content, moment) {
  let isFirst = true;
  for await (const chunk of content) {
    yield chunk;
    if (isFirst) await reach(moment, () => {});
    isFirst = false;
  }
}

// `stage` is before a file that the job removes again, and `pack` inside one that it keeps.
wrap(DirectoryStore.prototype, 'write', (write, name, content, options) =>
  options?.scratch
    ? reach('stage', () => write(name, untilFull(content), options))
    : write(name, untilFull(parkedInside(content, 'pack')), options),
);

// Without a callback, this is the start of a transaction.
wrap(pg.Pool.prototype, 'connect', (connect, callback) => {
  const current = watcher.getStore();
  const connecting = connect(callback);
  connecting?.catch(() => current?.notePostgresAway());
  return connecting;
});
