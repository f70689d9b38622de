// A dry run only reads, so it must ask the server whether the real run could write.
import type { Db } from 'mongodb';
import { Refusal } from '../../runtime/errors.js';
import { JOURNAL_COLLECTION } from '../mongo/journal.js';

const TO_WRITE = ['insert', 'update', 'remove'];

interface Privilege {
  resource: { db?: string; collection?: string; anyResource?: boolean };
  actions: string[];
}

interface Status {
  authInfo: { authenticatedUsers: unknown[]; authenticatedUserPrivileges?: Privilege[] };
}

/** `collections` are those that the job changes. `actions` are what it does to them. */
export async function checkMayWrite(
  db: Db,
  collections: readonly string[],
  actions: readonly string[] = TO_WRITE,
): Promise<void> {
  const lackingIn = await lackingRights(db);
  const check = (name: string, wanted: readonly string[]): void => {
    const lacking = lackingIn(name, wanted);
    if (lacking.length === 0) return;
    throw new Refusal(
      'database_unauthorized',
      `The MongoDB user may not ${lacking.join(' or ')} in "${name}" of the database "${db.databaseName}". Give it the readWrite role.`,
    );
  };
  for (const name of collections) check(name, actions);
  check(JOURNAL_COLLECTION, TO_WRITE);
}

/** Gives a function that says which of some actions the user may not do in a collection. */
export async function lackingRights(
  db: Db,
): Promise<(collection: string, actions: readonly string[]) => string[]> {
  const { authInfo } = (await db.command({ connectionStatus: 1, showPrivileges: true })) as Status;
  const privileges = authInfo.authenticatedUserPrivileges ?? [];
  // A server without passwords allows everything, and a proxy may not list what it allows.
  if (authInfo.authenticatedUsers.length === 0 || privileges.length === 0) return () => [];
  return (name, actions) => {
    const covers = ({ resource: { anyResource, db: inDb, collection } }: Privilege): boolean =>
      !!anyResource || (['', db.databaseName].includes(inDb!) && ['', name].includes(collection!));
    const allowed = privileges.filter(covers).flatMap((privilege) => privilege.actions);
    return allowed.includes('anyAction') ? [] : actions.filter((one) => !allowed.includes(one));
  };
}
