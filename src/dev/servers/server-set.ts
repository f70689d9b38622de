import { join } from 'node:path';
import type { LocateOptions } from './locate.js';
import { locateMongo, startMongo, type MongoServer } from './mongodb.js';
import { startPostgres, type PostgresServer } from './postgres.js';
import type { Server } from './process.js';
import { startTemporal, type TemporalServer } from './temporal.js';

export interface ServerSetOptions extends LocateOptions {
  directory: string;
  /** The name of each MongoDB replica set to start. */
  replicaSets: string[];
  /** Preferred ports, for `temporal`, `temporalUi`, `postgres` and each replica set's name. */
  ports?: Record<string, number>;
  /** Nothing will be kept, so Temporal and Postgres need not wait for the disk. */
  throwaway?: boolean;
  forTests?: boolean;
  mongoCacheGb?: number;
}

export interface ServerSet extends Server {
  temporal: TemporalServer;
  postgres: PostgresServer;
  mongos: MongoServer[];
}

/** Starts the servers side by side. If one fails, the others are stopped. */
export async function startServerSet(options: ServerSetOptions): Promise<ServerSet> {
  const { directory, replicaSets, ports = {}, throwaway, forTests, log } = options;
  const giveUp = new AbortController();
  const signal = AbortSignal.any([giveUp.signal, ...(options.signal ? [options.signal] : [])]);
  const common = { throwaway, forTests, log, signal };

  const temporal = startTemporal({
    ...common,
    directory: join(directory, 'temporal'),
    port: ports.temporal,
    uiPort: ports.temporalUi,
  });
  const postgres = startPostgres({
    ...common,
    directory: join(directory, 'postgres'),
    port: ports.postgres,
  });
  const fetched = replicaSets.length > 0 ? locateMongo(common) : undefined;
  const mongos = replicaSets.map(async (replicaSet) => {
    await fetched;
    return startMongo({
      ...common,
      directory: join(directory, `mongodb-${replicaSet}`),
      replicaSet,
      port: ports[replicaSet],
      cacheGb: options.mongoCacheGb,
    });
  });

  const starting: Promise<Server>[] = [temporal, postgres, ...mongos];
  const stop = async (): Promise<void> => {
    await Promise.allSettled(starting.map(async (server) => (await server).stop()));
  };
  try {
    const servers = await Promise.all(starting);
    return {
      temporal: await temporal,
      postgres: await postgres,
      mongos: await Promise.all(mongos),
      crashed: Promise.race(servers.map((server) => server.crashed)),
      stop,
    };
  } catch (error) {
    giveUp.abort();
    await stop();
    throw error;
  }
}
