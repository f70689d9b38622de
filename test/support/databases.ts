import { randomBytes } from 'node:crypto';
import { MongoClient } from 'mongodb';
import pg from 'pg';
import { afterTestFile } from './cleanup.js';
import { servers } from './servers.js';

/** For a connection string. A busy machine can take longer to connect than tenantflow waits. */
export const PATIENT = 'serverSelectionTimeoutMS=120000';

const clients = new Map<number, MongoClient>();

export function uniqueName(prefix = 'test') {
  return `${prefix}_${randomBytes(6).toString('hex')}`;
}

/** An empty database on replica set 0 or 1. The file's databases on one server share a client. */
export async function newMongoDatabase(server = 0) {
  const name = uniqueName();
  const client = await clientOf(server).connect();
  const db = client.db(name);
  afterTestFile(() => db.dropDatabase());
  const uri = `${withDatabase(servers().mongoUris[server], name)}&${PATIENT}`;
  return { uri, db, client, name };
}

/** The URL of an empty database. */
export async function newPostgresDatabase() {
  const name = uniqueName();
  await administer(`CREATE DATABASE ${name}`);
  afterTestFile(() => administer(`DROP DATABASE IF EXISTS ${name} WITH (FORCE)`));
  return withDatabase(servers().postgresUrl, name);
}

function clientOf(server: number) {
  if (!clients.has(server)) {
    const client = new MongoClient(servers().mongoUris[server]);
    clients.set(server, client);
    afterTestFile(() => client.close());
  }
  return clients.get(server);
}

function withDatabase(address: string, name: string) {
  const url = new URL(address);
  url.pathname = `/${name}`;
  return url.href;
}

async function administer(statement: string) {
  const client = new pg.Client(servers().postgresUrl);
  await client.connect();
  try {
    await client.query(statement);
  } finally {
    await client.end();
  }
}
