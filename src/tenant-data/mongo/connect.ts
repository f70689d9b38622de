// Opens the connection string that the application itself uses, whatever options it carries.
import { createRequire } from 'node:module';
import { MongoClient, type MongoClientOptions } from 'mongodb';
import { Failure, Refusal } from '../../runtime/errors.js';
import { DirectConnection } from './raw-documents.js';
import { explain, serverCode } from './retries.js';

const SERVER_SELECTION_TIMEOUT_MS = 5000;
const OWN_OPTIONS = { connectionType: DirectConnection } as MongoClientOptions;
const AUTHENTICATION_FAILED = 18;
const EXAMPLE = 'It should look like mongodb://host:27017/database.';

/** A secondary may lag, and what we read decides what we erase. So we always read the primary. */
const ABOUT_SECONDARIES = /^(readPreference|readPreferenceTags|maxStalenessSeconds)=/i;

/** What the driver loads only once it is needed, which would be in the middle of connecting. */
const COMPRESSOR_PACKAGES = new Map([
  ['snappy', 'snappy'],
  ['zstd', '@mongodb-js/zstd'],
]);
const OPTION_PACKAGES: [option: RegExp, name: string][] = [
  [/^authMechanism=MONGODB-AWS$/i, '@aws-sdk/credential-providers'],
  [/^authMechanism=GSSAPI$/i, 'kerberos'],
  [/^authMechanismProperties(?==.*ENVIRONMENT(:|%3A)gcp)/i, 'gcp-metadata'],
  [/^proxyHost(?==)/i, 'socks'],
];

export async function connectClient(uri: string): Promise<MongoClient> {
  const client = clientFor(uri);
  try {
    await client.connect();
    await client.db().command({ ping: 1 });
    return client;
  } catch (error) {
    await client.close();
    throw serverCode(error) === AUTHENTICATION_FAILED ? notSignedIn(client, error) : explain(error);
  }
}

/** The driver's own messages may quote the password, so none is passed on. */
function clientFor(uri: string): MongoClient {
  // The driver would fall back to "test".
  if (!/^mongodb(\+srv)?:\/\/[^/]+\/[^/?]/.test(uri)) {
    const isMongo = /^mongodb(\+srv)?:\/\/./.test(uri);
    throw invalid(`${isMongo ? 'names no database' : 'is not a MongoDB URI'}. ${EXAMPLE}`);
  }
  const [address = '', ...query] = uri.split('?');
  const options = query.join('?').split('&').flatMap(asWeUseIt);
  options.forEach(requirePackage);
  if (!options.some((option) => /^serverSelectionTimeoutMS=/i.test(option)))
    options.push(`serverSelectionTimeoutMS=${SERVER_SELECTION_TIMEOUT_MS}`);

  const client = tryClient(address, options);
  if (client) return client;
  const without = (option: string): string[] => options.filter((other) => other !== option);
  const culprit = options.find((option) => tryClient(address, without(option)));
  // Before an "@", what looks like an option may be part of a password.
  const name = query.join().includes('@') ? undefined : culprit?.match(/^\w+(?==)/)?.[0];
  throw invalid(
    name
      ? `has the option "${name}", which the driver does not know, or does not take with this value, user or other options. Correct it or remove it.`
      : `cannot be read. ${EXAMPLE} Check its options, and that special characters in the password are percent-encoded.`,
  );
}

function asWeUseIt(option: string): string[] {
  if (option === '' || ABOUT_SECONDARIES.test(option)) return [];
  const compressors = option.match(/^compressors=(.*)/i)?.[1];
  if (compressors === undefined) return [option];
  // They are only an offer to the server, so one that we lack is not offered.
  const usable = compressors
    .split(/,|%2C/i)
    .filter(
      (name) => !COMPRESSOR_PACKAGES.has(name) || isInstalled(COMPRESSOR_PACKAGES.get(name)!),
    );
  return usable.length > 0 ? [`compressors=${usable.join()}`] : [];
}

function requirePackage(option: string): void {
  for (const [pattern, name] of OPTION_PACKAGES) {
    const shown = option.match(pattern)?.[0];
    if (shown && !isInstalled(name))
      throw invalid(`has ${shown}, which needs a package. Run "npm install ${name}".`);
  }
}

function isInstalled(name: string): boolean {
  try {
    const driver = createRequire(import.meta.url).resolve('mongodb');
    return !!createRequire(driver).resolve(name);
  } catch {
    return false;
  }
}

/** Making a client opens no connection. */
function tryClient(address: string, options: readonly string[]): MongoClient | undefined {
  try {
    const client = new MongoClient(`${address}?${options.join('&')}`, OWN_OPTIONS);
    client.db();
    return client;
  } catch {
    return undefined;
  }
}

/** The server gives one answer for a wrong password and for a user that it looked for elsewhere. */
function notSignedIn(client: MongoClient, cause: unknown): Failure {
  const source = client.options.credentials?.source ?? 'admin';
  const remedy = ['admin', '$external'].includes(source)
    ? 'Check the credentials, and that authSource names the database in which the user was made.'
    : 'If the user was made in another, name that with authSource, as in authSource=admin. Otherwise check the password.';
  return new Failure(
    'database_unauthorized',
    `MongoDB refused access: it could not sign the user in at the database "${source}". ${remedy}`,
    { cause },
  );
}

function invalid(problem: string): Refusal {
  return new Refusal('invalid_mongo_uri', `The connection string ${problem}`);
}
