// The driver joins a transaction only where it is passed the session. One forgotten option would
// leave a write outside it, to be repeated by the next run, so these handles pass it themselves.
import type { ClientSession, Collection, Db, MongoClient } from 'mongodb';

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

export function clientInSession(client: MongoClient, session: ClientSession): MongoClient {
  const joined = (collection: Collection): Collection => bound(collection, session, COLLECTION, {});
  const databaseOf = (db: Db): Db =>
    bound(db, session, DATABASE, {
      collection: joined,
      createCollection: (made: Promise<Collection>) => made.then(joined),
      collections: (all: Promise<Collection[]>) => all.then((each) => each.map(joined)),
    });
  return bound(client, session, { 1: 'bulkWrite' }, { db: databaseOf });
}

function bound<Target extends object>(
  target: Target,
  session: ClientSession,
  optionsAt: OptionsAt,
  results: Record<string, (result: never) => unknown>,
): Target {
  const positions = new Map(
    Object.entries(optionsAt).flatMap(([at, names]) =>
      names.split(' ').map((name) => [name, Number(at)] as const),
    ),
  );
  return new Proxy(target, {
    get(_, name) {
      const member: unknown = Reflect.get(target, name);
      if (typeof member !== 'function' || typeof name !== 'string') return member;
      return (...args: unknown[]): unknown => {
        const at = positions.get(name);
        if (at !== undefined) args[at] = { session, ...(args[at] as object) };
        const result: unknown = member.apply(target, args);
        return Object.hasOwn(results, name) ? results[name]!(result as never) : result;
      };
    },
  });
}
