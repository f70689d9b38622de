import pg from 'pg';
import { serviceSettings } from '../../src/client/services.js';
import { kindOf } from '../../src/services/kinds/index.js';
import { afterTestFile } from '../support/cleanup.js';
import { uniqueName } from '../support/databases.js';
import { servers } from '../support/servers.js';

export async function connect(url: string) {
  const client = new pg.Client(url).on('error', () => {});
  await client.connect();
  afterTestFile(() => client.end());
  return async (text) => {
    const results = await client.query({ text, rowMode: 'array' });
    return [results].flat().at(-1).rows.flat();
  };
}

/** Make it before the databases in which it gets rights, so that it is dropped after them. */
export async function newRole() {
  const name = uniqueName('role');
  const run = await connect(servers().postgresUrl);
  await run(`CREATE ROLE ${name} LOGIN PASSWORD '${name}'`);
  afterTestFile(() => run(`DROP ROLE ${name}`));
  const at = (url) => Object.assign(new URL(url), { username: name, password: name }).href;
  return { name, at };
}

/** A service's steps for one tenant, as a move takes them. */
export function stepsOf(source, target, more = {}) {
  const locationOf = (settings, region) => ({
    instanceId: region,
    region,
    settings: serviceSettings.parse(settings),
  });
  const transfer = {
    jobId: 'job',
    service: 'store',
    tenantCode: 'ACM',
    signal: new AbortController().signal,
    mayWrite: async () => {},
    source: locationOf(source, 'eu'),
    target: locationOf(target, 'us'),
    ...more,
  };
  const kind = kindOf(transfer.source.settings, {});
  return {
    overlap: () => kind.overlap(transfer, transfer.source, transfer.target, false),
    dryRun: () => kind.preflight(transfer, false),
    snapshot: () => kind.snapshot(transfer),
    copy: (frozen) => kind.copy(transfer, frozen),
    async move() {
      await kind.copy(transfer, false);
      await kind.copy(transfer, true);
      const { source, target } = await kind.verify(transfer);
      expect(target).toEqual(source);
    },
    discard: () => kind.discard(transfer),
    purge: () => kind.purge(transfer, transfer.source),
  };
}

export const codeOf = (work) =>
  work.then(
    () => 'passed',
    (error) => error.code ?? error,
  );
