import { startApi } from '../api/server.js';
import { TenantflowClient } from '../client/rest.js';
import { Failure, messageOf } from '../runtime/errors.js';
import { readSettings, type Settings } from '../runtime/settings.js';
import { startWorker } from '../worker.js';
import { DataDirectory } from './data-directory.js';
import { stackEnvironment, type Environment } from './environment.js';
import { ensureKeys, type Tokens } from './keys.js';
import { SampleApplication } from './samples/application.js';
import { ensureSamples, type Region } from './samples/register.js';
import { allActiveAddresses, BUSY_TENANT, REGIONS } from './samples/tenants.js';
import { Traffic } from './samples/traffic.js';
import { databaseUri } from './servers/mongodb.js';
import { choosePort } from './servers/ports.js';
import { startServerSet, type ServerSet } from './servers/server-set.js';
import { ZitadelStandIn } from './stand-ins/zitadel.js';

const DEFAULT_PORTS = { api: 3000, temporal: 7233, temporalUi: 8233 };
const SAMPLE_DATABASE = 'app';

export interface StackOptions {
  dataDir: string;
  /** The API's port. With 0, no server tries its default port. */
  port?: number;
  /** No MongoDB, samples or stand-ins. */
  empty?: boolean;
  worker?: boolean;
  /** The folder will be removed afterwards, so the servers need not wait for the disk. */
  throwaway?: boolean;
  /** The user's variables. */
  env?: Environment;
  /** Used unless `env` sets one. */
  logLevel?: Settings['logLevel'];
  log?: (message: string) => void;
  signal?: AbortSignal;
}

/** What stack.json holds. */
export interface StackDescription {
  apiUrl: string;
  temporalUiUrl: string;
  tokens: Tokens;
  env: Record<string, string>;
  instances: { id: string; region: string; mongoUri: string; apiUrl: string }[];
}

export interface Stack extends StackDescription {
  file: string;
  regions: Region[];
  zitadel: ZitadelStandIn | undefined;
  /** Resolves if a server or the worker stops by itself. */
  crashed: Promise<Failure>;
  stop(): Promise<void>;
}

/** Starts the whole local stack. If any part fails, the others are stopped. */
export async function startStack(options: StackOptions): Promise<Stack> {
  const stops: (() => unknown)[] = [];
  const stop = async (): Promise<void> => {
    for (const stopOne of stops.splice(0).reverse()) {
      try {
        await stopOne();
      } catch (error) {
        options.log?.(`While stopping: ${messageOf(error)}`);
      }
    }
  };
  try {
    return { ...(await assemble(options, (stopOne) => stops.push(stopOne))), stop };
  } catch (error) {
    await stop();
    throw error;
  }
}

export function trafficTo(regions: Region[], perSecond: number): Traffic {
  const addresses = regions.map(({ name, application }) => [name, application.url] as const);
  return new Traffic({ code: BUSY_TENANT, regions: Object.fromEntries(addresses), perSecond });
}

type OnStop = (stop: () => unknown) => void;

async function assemble(options: StackOptions, onStop: OnStop): Promise<Omit<Stack, 'stop'>> {
  const { empty, env: given = {}, signal } = options;
  const directory = await DataDirectory.open(options.dataDir);
  onStop(() => directory.close());
  const { state } = directory;

  const { servers, regions, zitadel } = await startServers(options, directory, onStop);
  const env = stackEnvironment(given, directory, servers, zitadel);
  const port = options.port ?? (given.TENANTFLOW_PORT || (await choosePort(DEFAULT_PORTS.api)));
  const logLevel = options.logLevel ?? 'warn';
  const settings = readSettings({
    TENANTFLOW_LOG_LEVEL: logLevel,
    ...env,
    TENANTFLOW_PORT: `${port}`,
  });

  const tokens = await ensureKeys(settings.databaseUrl, state.tokens);
  state.tokens = tokens;
  await directory.save();
  const api = await startApi(settings);
  onStop(() => api.stop());

  // Before the worker, which may have jobs of the last run to finish at the new addresses.
  const admin = new TenantflowClient({ url: api.url, token: tokens.admin, signal });
  for (const region of regions) {
    state.regions[region.name] = await ensureSamples(admin, region, state.regions[region.name]);
    await directory.save();
  }

  const crashes = [servers.crashed];
  if (options.worker ?? true) {
    signal?.throwIfAborted();
    const worker = await startWorker(settings);
    onStop(() => worker.stop());
    crashes.push(crashOf(worker.stopped));
  }

  const instances = Object.entries(empty ? {} : state.regions).map(([region, instance]) => ({
    region,
    ...instance,
  }));
  const description = {
    apiUrl: api.url,
    temporalUiUrl: servers.temporal.uiUrl,
    tokens,
    env,
    instances,
  };
  signal?.throwIfAborted();
  await directory.announce(description);
  onStop(() => directory.withdraw());
  const crashed = Promise.race(crashes);
  return { ...description, file: directory.stackFile, regions, zitadel, crashed };
}

/** Each gets the port that it had last time, if that is free. */
async function startServers(
  options: StackOptions,
  directory: DataDirectory,
  onStop: OnStop,
): Promise<{ servers: ServerSet; regions: Region[]; zitadel: ZitadelStandIn | undefined }> {
  const { empty, throwaway, log, signal } = options;
  const { ports } = directory.state;
  const servers = await startServerSet({
    directory: directory.path,
    replicaSets: empty ? [] : REGIONS,
    ports: { ...(options.port === 0 ? {} : DEFAULT_PORTS), ...ports },
    throwaway,
    log,
    signal,
  });
  onStop(() => servers.stop());
  ports.temporal = servers.temporal.port;
  ports.temporalUi = servers.temporal.uiPort;
  ports.postgres = servers.postgres.port;

  const start = async <Kind extends SampleApplication | ZitadelStandIn>(
    name: string,
    server: Kind,
  ): Promise<Kind> => {
    ports[name] = (await server.start(ports[name])).port;
    onStop(() => server.stop());
    return server;
  };
  const regions: Region[] = [];
  for (const { replicaSet: name, uri, port } of servers.mongos) {
    ports[name] = port;
    const mongoUri = databaseUri(uri, SAMPLE_DATABASE);
    const application = await start(`${name}Api`, new SampleApplication(mongoUri));
    regions.push({ name, mongoUri, application });
  }
  const needsZitadel = !empty && !options.env?.ZITADEL_URL;
  const zitadel = needsZitadel ? await start('zitadel', new ZitadelStandIn()) : undefined;
  zitadel?.addIdentities(allActiveAddresses());
  return { servers, regions, zitadel };
}

function crashOf(stopped: Promise<void>): Promise<Failure> {
  return new Promise((resolve) => {
    stopped.catch((error: unknown) => {
      resolve(new Failure('worker_failed', `The worker broke down: ${messageOf(error)}`));
    });
  });
}
