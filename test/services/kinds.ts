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
  const siteOf = (settings, region) => ({
    instanceId: region,
    region,
    settings: serviceSettings.parse(settings),
  });
  const passage = {
    jobId: 'job',
    service: 'store',
    tenantCode: 'ACM',
    signal: new AbortController().signal,
    mayWrite: async () => {},
    source: siteOf(source, 'eu'),
    target: siteOf(target, 'us'),
    ...more,
  };
  const kind = kindOf(passage.source.settings, {});
  return {
    overlap: () => kind.overlap(passage, passage.source, passage.target, false),
    dryRun: () => kind.preflight(passage, false),
    copy: (frozen) => kind.copy(passage, frozen),
    async move() {
      await kind.copy(passage, false);
      await kind.copy(passage, true);
      const { source, target } = await kind.verify(passage);
      expect(target).toEqual(source);
    },
    discard: () => kind.discard(passage),
    purge: () => kind.purge(passage, passage.source),
  };
}

export const codeOf = (work) =>
  work.then(
    () => 'passed',
    (error) => error.code ?? error,
  );
