import { randomBytes } from 'node:crypto';
import { existsSync } from 'node:fs';
import { chown, mkdir, open, readFile, rename, rm, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import pg from 'pg';
import { choosePort, LOOPBACK } from './ports.js';
import { locatePostgres, postgresAccount } from './postgres-programs.js';
import {
  failureOf,
  launch,
  startServer,
  waitForLastRun,
  type Launch,
  type Server,
} from './process.js';

const USER = 'tenantflow';

export interface PostgresOptions {
  directory: string;
  port?: number;
  /** Does not wait for the disk. */
  throwaway?: boolean;
  signal?: AbortSignal;
}

export interface PostgresServer extends Server {
  url: string;
  port: number;
}

export async function startPostgres(options: PostgresOptions): Promise<PostgresServer> {
  const { directory, throwaway, signal } = options;
  await waitForLastRun(directory, signal);
  const user = await postgresAccount();
  // The one folder that is handed to Postgres's account. Those above it stay as they are.
  const home = join(directory, 'cluster');
  await mkdir(home, { recursive: true, mode: 0o700 });
  if (user) await chown(home, user.uid, user.gid);

  const versionFile = join(home, 'data', 'PG_VERSION');
  const version = existsSync(versionFile) ? await readFile(versionFile, 'utf8') : undefined;
  const { postgres, initdb, scratch } = await locatePostgres(user, version?.trim());

  // The account may not enter the folders above its own, but Linux lets it in through a
  // descriptor that we have opened.
  const door = user && (await open(home, 'r'));
  const homeAsSeen = door ? '/proc/self/fd/3' : home;
  const common = {
    title: 'Postgres',
    user,
    descriptor: door?.fd,
    cwd: '/',
    env: { PATH: process.env.PATH, SystemRoot: process.env.SystemRoot, LC_ALL: 'C' },
    logFile: join(directory, 'log'),
  };

  try {
    if (!version) await initialise({ ...common, program: initdb }, home, homeAsSeen);
    const password = await readFile(join(home, 'password'), 'utf8');
    const port = await choosePort(options.port);
    const url = `postgres://${USER}:${password}@${LOOPBACK}:${port}/postgres`;
    const settings = [
      `listen_addresses=${LOOPBACK}`,
      'unix_socket_directories=',
      'max_connections=300',
      'shared_buffers=32MB',
      ...(throwaway ? ['fsync=off', 'full_page_writes=off'] : []),
    ];
    const args = ['-D', join(homeAsSeen, 'data'), '-p', `${port}`];
    args.push(...settings.flatMap((setting) => ['-c', setting]));
    // On SIGTERM Postgres would wait for its clients to leave.
    const spec = { ...common, program: postgres, args, scratch, stopSignal: 'SIGINT' as const };
    return { ...(await startServer(spec, () => connectOnce(url), signal)), url, port };
  } catch (error) {
    if (scratch) await rm(scratch, { recursive: true, force: true });
    throw error;
  } finally {
    await door?.close();
  }
}

/** The data folder gets its name last, so a first start that is cut short can be repeated. */
async function initialise(
  base: Omit<Launch, 'args'>,
  home: string,
  homeAsSeen: string,
): Promise<void> {
  const passwordFile = join(home, 'password');
  await rm(join(home, 'new'), { recursive: true, force: true });
  await rm(passwordFile, { force: true });
  await writeFile(passwordFile, randomBytes(16).toString('hex'), { mode: 0o600, flag: 'wx' });
  if (base.user) await chown(passwordFile, base.user.uid, base.user.gid);

  const args = [
    ...['-D', join(homeAsSeen, 'new'), '-U', USER, '--pwfile', join(homeAsSeen, 'password')],
    ...['--auth=scram-sha-256', '--encoding=UTF8', '--locale=C', '--no-sync'],
  ];
  const spec = { ...base, args };
  if ((await launch(spec).exitCode) !== 0) throw await failureOf(spec, 'could not be set up');
  await rename(join(home, 'new'), join(home, 'data'));
}

async function connectOnce(url: string): Promise<void> {
  const client = new pg.Client({ connectionString: url, connectionTimeoutMillis: 5000 });
  await client.connect();
  await client.end();
}
