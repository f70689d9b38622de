// Documents that are older than their validator are written past it, which takes a right of its own.
import type { Db } from 'mongodb';
import { firstOf, inGroups } from '../../bson/batches.js';
import { getField, textOf } from '../../bson/edit.js';
import { showValue } from '../../bson/identity.js';
import { Refusal } from '../../runtime/errors.js';
import type { ListedCollection } from '../mongo/catalog.js';
import { readCursor } from '../mongo/cursor.js';
import { toDriverDocument } from '../mongo/driver-values.js';
import { lackingRights } from './rights.js';

const QUERY_LIMITS = { items: 1000, bytes: 4 * 1024 * 1024 };
/** A larger document may not fit into a command. The write itself is then the check. */
const LARGEST_CHECKED = 15 * 1024 * 1024;

/** How many of the documents the validator would refuse. */
export async function countFailing(
  db: Db,
  validator: Buffer,
  documents: readonly Buffer[],
): Promise<number> {
  let count = 0;
  for await (const failing of failingAmong(db, validator, documents)) count += failing.length;
  return count;
}

export async function checkPassesValidator(
  db: Db,
  { name, options }: ListedCollection,
  read: () => AsyncIterable<Buffer[]>,
): Promise<void> {
  const validator = getField(options, 'validator')?.bytes;
  const isEnforced =
    textOf(getField(options, 'validationLevel')) !== 'off' &&
    textOf(getField(options, 'validationAction')) !== 'warn';
  if (!validator || !isEnforced) return;
  if ((await lackingRights(db))(name, ['bypassDocumentValidation']).length === 0) return;

  for await (const batch of read()) {
    const failing = await firstOf(failingAmong(db, validator, batch));
    if (!failing) continue;
    throw new Refusal(
      'database_unauthorized',
      "A document fails the collection's validator, and the MongoDB user may not bypass that. Give it the dbAdmin role too, or correct the document.",
      { details: `Its _id is ${showValue(getField(failing, '_id'))}.` },
    );
  }
}

/** Gives only their ids. */
async function* failingAmong(
  db: Db,
  validator: Buffer,
  documents: readonly Buffer[],
): AsyncGenerator<Buffer[]> {
  const checked = documents.filter(({ length }) => length < LARGEST_CHECKED);
  for (const group of inGroups(checked, QUERY_LIMITS, ({ length }) => length)) {
    const pipeline = [
      { $documents: { $literal: group.map(toDriverDocument) } },
      { $match: { $nor: [toDriverDocument(validator)] } },
      { $project: { _id: 1 } },
    ];
    yield* readCursor(db, { aggregate: 1, pipeline, cursor: {} });
  }
}
