// MongoDB cannot drop a collection "only if it is empty", and a neighbour may write its first
// document at any moment. So the collection is first renamed, which nobody else's write follows,
// and looked at again under that name.
import { hash } from 'node:crypto';
import type { Db } from 'mongodb';
import {
  dropCollection,
  isEmpty,
  listCollections,
  type ListedCollection,
} from '../mongo/catalog.js';
import { find } from '../mongo/cursor.js';
import { insertDocuments } from '../mongo/insert.js';
import { isTransient } from '../mongo/retries.js';
import { DURABLE } from '../mongo/write-command.js';
import { BOOKKEEPING_PREFIX } from '../ownership/ownership.js';
import type { Work } from '../work/work.js';

/** Where the server refuses the rename, the empty collection stays. */
export async function dropIfEmpty(
  db: Db,
  { name, type }: ListedCollection,
  holder: string,
  work: Work,
): Promise<void> {
  const aside = asideName(name, holder);
  if (await isEmpty(db, name)) {
    // A time series cannot be renamed.
    if (type === 'timeseries') return dropCollection(db, name);
    await rename(db, name, aside);
  }
  // Also if this try renamed nothing: the one before may have, and lost the reply.
  await dropOrPutBack(db, aside, name, work);
}

/** Deals with the collections that an attempt renamed just before it died. */
export async function finishDrops(
  db: Db,
  names: readonly string[],
  holder: string,
  work: Work,
): Promise<void> {
  if (names.length === 0) return;
  const present = new Set((await listCollections(db)).map(({ name }) => name));
  for (const name of names) {
    const aside = asideName(name, holder);
    if (present.has(aside)) await dropOrPutBack(db, aside, name, work);
  }
}

async function dropOrPutBack(db: Db, aside: string, name: string, work: Work): Promise<void> {
  // What is not there looks empty too, and another attempt may be about to put a document there.
  const [listed] = await listCollections(db, aside);
  if (!listed) return;
  if (!(await isEmpty(db, aside))) {
    work.log('warn', `Somebody has just begun to use "${name}", so it stays.`);
    if (await rename(db, aside, name)) return;
    // A second write has made the collection anew.
    for await (const batch of find(db, aside, {})) {
      await insertDocuments(db, { ...listed, name }, batch, work);
    }
  }
  await dropCollection(db, aside);
}

async function rename(db: Db, from: string, to: string): Promise<boolean> {
  const [renameCollection, target] = [from, to].map((name) => `${db.databaseName}.${name}`);
  try {
    await db.admin().command({ renameCollection, to: target, writeConcern: DURABLE });
    return true;
  } catch (error) {
    if (isTransient(error)) throw error;
    return false;
  }
}

function asideName(name: string, holder: string): string {
  return `${BOOKKEEPING_PREFIX}dropping_${hash('sha256', `${holder}/${name}`).slice(0, 16)}`;
}
