import pg from 'pg';
import type { SettingsOf } from '../../../client/services.js';
import { addressProblem } from '../../../drivers/postgres.js';
import { Failure, messageOf, Unavailable } from '../../../runtime/errors.js';
import type { Location, Task } from '../kind.js';

export type PostgresSite = Location<SettingsOf<'postgres'>>;

// Values travel and are compared as text, so both ends must write them alike. With row_security
// off, a policy that would hide rows from us is an error.
const SESSION = `SET LOCAL DateStyle = 'ISO, YMD'; SET LOCAL IntervalStyle = postgres;
  SET LOCAL TimeZone = 'UTC'; SET LOCAL extra_float_digits = 3; SET LOCAL bytea_output = hex;
  SET LOCAL lc_monetary = 'C'; SET LOCAL row_security = off; SET LOCAL lock_timeout = '20s';
  SET CONSTRAINTS ALL DEFERRED`;
const BEGIN = {
  read: 'BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY',
  write: 'BEGIN',
  /** It changes only rows that are as it has read them. */
  readAndWrite: 'BEGIN ISOLATION LEVEL REPEATABLE READ',
  /** For temporary tables. It is rolled back. */
  scratch: 'BEGIN',
};
const PASSING_STATES = /^(08|40|53|55P03|57)/;

/** Lends one transaction. A cancel closes its connection, which rolls it back. */
export async function inSession<Result>(
  task: Task,
  location: PostgresSite,
  mode: keyof typeof BEGIN,
  work: (client: pg.Client) => Promise<Result>,
): Promise<Result> {
  task.signal.throwIfAborted();
  let client: pg.Client | undefined;
  const close = (): void => void client?.end().catch(() => {});
  task.signal.addEventListener('abort', close);
  try {
    client = new pg.Client({
      connectionString: location.settings.url,
      application_name: 'tenantflow',
      connectionTimeoutMillis: 10_000,
      keepAlive: true,
    });
    // A broken connection fails its next query, which is where the error belongs.
    client.on('error', () => {});
    await client.connect();
    await client.query(`${BEGIN[mode]}; ${SESSION}`);
    const result = await work(client);
    if (mode === 'write' || mode === 'readAndWrite') await task.mayWrite();
    await client.query(mode === 'scratch' ? 'ROLLBACK' : 'COMMIT');
    return result;
  } catch (error) {
    task.signal.throwIfAborted();
    throw explain(error, task, location);
  } finally {
    task.signal.removeEventListener('abort', close);
    close();
  }
}

export async function query<Row>(
  client: pg.Client,
  text: string,
  values: unknown[] = [],
): Promise<Row[]> {
  return (await client.query(text, values)).rows as Row[];
}

/** Gives the server's refusal instead of throwing it, and the transaction goes on. */
export async function tryQuery<Row>(
  client: pg.Client,
  text: string,
  values: unknown[] = [],
): Promise<Row[] | pg.DatabaseError> {
  await client.query('SAVEPOINT trial');
  try {
    const rows = await query<Row>(client, text, values);
    await client.query('RELEASE trial');
    return rows;
  } catch (error) {
    if (!isRefusal(error)) throw error;
    await client.query('ROLLBACK TO trial; RELEASE trial');
    return error;
  }
}

function isRefusal(error: unknown): error is pg.DatabaseError {
  return error instanceof pg.DatabaseError && !PASSING_STATES.test(error.code ?? '');
}

/** The server's own words may quote a row, so they are kept as details. */
function explain(error: unknown, { service }: Task, { region }: PostgresSite): unknown {
  if (error instanceof Failure) return error;
  const options = { details: messageOf(error), cause: error };
  const subject = `The Postgres of service ${service} in ${region}`;
  const { code = 'no reply' } = error as { code?: string };
  const problem = addressProblem(error);
  if (problem)
    return new Failure('service_refused', `${subject} cannot be used. ${problem}`, options);
  if (isRefusal(error)) {
    const message = `${subject} refused (${code}). Check its url, tables and rights.`;
    return new Failure('service_refused', message, options);
  }
  return new Unavailable('service_unavailable', `${subject} is away or busy (${code}).`, options);
}
