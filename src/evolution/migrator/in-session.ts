import { Collection, Db, MongoClient, type ClientSession } from 'mongodb';

/** Method names, by the position of their options. */
type OptionsAt = Record<number, string>;

const COLLECTION: OptionsAt = {
  0: 'drop dropIndexes initializeOrderedBulkOp initializeUnorderedBulkOp',
  1:
    'aggregate bulkWrite count countDocuments createIndex createIndexes deleteMany deleteOne ' +
    'dropIndex find findOne findOneAndDelete insertMany insertOne rename',
  2: 'distinct findOneAndReplace findOneAndUpdate replaceOne updateMany updateOne',
};
const DATABASE: OptionsAt = {
  0: 'dropDatabase',
  1: 'aggregate command createCollection dropCollection',
  2: 'createIndex renameCollection',
};

const POSITIONS = [
  [Collection, positionsOf(COLLECTION)],
  [Db, positionsOf(DATABASE)],
  [MongoClient, positionsOf({ 1: 'bulkWrite' })],
] as const;

/** Adds the session to a call's options, if the method takes one. */
export function joinSession(
  target: object,
  method: string | symbol,
  args: unknown[],
  session: ClientSession,
): void {
  const at = POSITIONS.find(([kind]) => target instanceof kind)?.[1].get(String(method));
  if (at !== undefined) args[at] = { session, ...(args[at] as object) };
}

function positionsOf(optionsAt: OptionsAt): Map<string, number> {
  return new Map(
    Object.entries(optionsAt).flatMap(([at, names]) =>
      names.split(' ').map((name) => [name, Number(at)] as const),
    ),
  );
}
