import { createHash } from 'node:crypto';
import { once } from 'node:events';
import { createWriteStream, existsSync } from 'node:fs';
import { mkdir, readdir, readFile, stat, writeFile } from 'node:fs/promises';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { pipeline } from 'node:stream/promises';
import { ZipArchive } from 'archiver';
import pg from 'pg';
import { cached } from '../../src/dev/servers/cache.js';
import { fetchFromWheel } from '../../src/dev/servers/downloads.js';
import { locate } from '../../src/dev/servers/locate.js';
import { choosePort } from '../../src/dev/servers/ports.js';
import { startPostgres } from '../../src/dev/servers/postgres.js';
import { findOnPath, runProgram } from '../../src/dev/servers/programs.js';
import { afterTestFile, newDirectory } from '../support/cleanup.js';

const PROGRAM = '#!/bin/sh\necho 1.0\n';
const original = { ...process.env };
let directory;

beforeEach(async () => {
  directory = await newDirectory();
  process.env.TENANTFLOW_CACHE_DIR = join(directory, 'cache');
});
afterEach(() => void (process.env = { ...original }));

describe('finding a server', () => {
  /** A server whose vendor is a local stand-in, which serves an archive or else 404. */
  async function sampleServer({ available }) {
    await mkdir(join(directory, 'bin'));
    await writeFile(join(directory, 'bin/sample-server'), PROGRAM, { mode: 0o755 });
    await runProgram('tar', ['-czf', 'vendor.tgz', 'bin'], { cwd: directory });
    const archive = await readFile(join(directory, 'vendor.tgz'));
    const vendor = createServer((_, reply) => reply.writeHead(available ? 200 : 404).end(archive));
    await once(vendor.listen(0, '127.0.0.1'), 'listening');
    afterTestFile(() => vendor.close());
    return {
      title: 'Sample',
      program: 'sample-server',
      setting: 'SAMPLE_BIN',
      cacheName: 'sample',
      wheels: {},
      vendorUrl: () => `http://127.0.0.1:${vendor.address().port}/`,
    };
  }

  test('prefers the setting, then the PATH, then the cache, then a download', async () => {
    const server = await sampleServer({ available: true });
    const fetched = await locate(server);
    expect(await runProgram(fetched, [])).toBe('1.0');
    expect(await locate({ ...server, vendorUrl: undefined })).toBe(fetched);
    process.env.PATH += `:${join(directory, 'bin')}`;
    expect(await locate(server)).toBe(join(directory, 'bin/sample-server'));
    process.env.SAMPLE_BIN = fetched;
    expect(await locate(server)).toBe(fetched);
    process.env.SAMPLE_BIN = directory;
    await expect(locate(server)).rejects.toThrow('SAMPLE_BIN names');
  });

  test.each([
    ['conda-forge', 'echo 2.0', '2.0'],
    ['the vendor', 'exit 1', '1.0'],
  ])(
    'with micromamba on the PATH, takes the first build that runs: %s',
    async (_, does, version) => {
      const server = { ...(await sampleServer({ available: true })), conda: 'sample=2.0' };
      const standIn = [
        '#!/bin/sh',
        'while [ "$1" != --prefix ]; do shift; done',
        '[ "$3" = sample=2.0 ] && mkdir -p "$2/bin" && cd "$2/bin" || exit 1',
        `printf '#!/bin/sh\\n${does}\\n' > sample-server && chmod +x sample-server`,
      ];
      await writeFile(join(directory, 'micromamba'), standIn.join('\n'), { mode: 0o755 });
      process.env.PATH = `${directory}:${process.env.PATH}`;
      expect(await runProgram(await locate(server), [])).toBe(version);
    },
  );

  test('says what to install when nothing can be fetched, and caches nothing', async () => {
    await expect(locate(await sampleServer({ available: false }))).rejects.toThrow(
      /"sample-server" is on the PATH, or set SAMPLE_BIN[^]*answered 404/,
    );
    expect(await readdir(process.env.TENANTFLOW_CACHE_DIR)).toEqual([]);
  });

  test('fetches that overlap end with one whole entry', async () => {
    const fill = (name) => cached('entry', (path) => writeFile(join(path, name), name));
    const paths = await Promise.all(['a', 'b', 'c'].map(fill));
    expect(new Set(paths).size).toBe(1);
    expect(await readdir(paths[0])).toHaveLength(1);
    expect(await readdir(process.env.TENANTFLOW_CACHE_DIR)).toEqual(['entry']);
  });

  (findOnPath('python3') ? test : test.skip)('a wheel must have its pinned hash', async () => {
    const requirement = join(directory, 'sample-1.0-py3-none-any.whl');
    const zip = new ZipArchive();
    zip.append(PROGRAM, { name: 'sample-1.0.data/scripts/sample' });
    zip.append('Wheel-Version: 1.0\n', { name: 'sample-1.0.dist-info/WHEEL' });
    zip.append('Metadata-Version: 2.1\nName: sample\nVersion: 1.0\n', {
      name: 'sample-1.0.dist-info/METADATA',
    });
    await Promise.all([pipeline(zip, createWriteStream(requirement)), zip.finalize()]);
    const destination = join(directory, 'sample');
    const fetchIt = (sha256) =>
      fetchFromWheel({ requirement, platform: 'any', sha256 }, destination);

    await expect(fetchIt('0'.repeat(64))).rejects.toThrow('not the pinned');
    expect(existsSync(destination)).toBe(false);
    await fetchIt(
      createHash('sha256')
        .update(await readFile(requirement))
        .digest('hex'),
    );
    expect(await runProgram(destination, [])).toBe('1.0');
  });
});

test('a port is given out once, even before its server listens', async () => {
  const port = await choosePort();
  expect(await choosePort(port)).not.toBe(port);
});

test('the packaged Postgres runs under a private folder, and leaves it private', async () => {
  delete process.env.TENANTFLOW_POSTGRES_BIN;
  process.env.PATH = process.env.PATH.split(':')
    .filter((path) => !existsSync(join(path, 'postgres')))
    .join(':');
  const server = await startPostgres({ directory: join(directory, 'postgres'), throwaway: true });
  afterTestFile(() => server.stop());
  const client = new pg.Client(server.url);
  await client.connect();
  const { rows } = await client.query(`SELECT setting FROM pg_config WHERE name = 'BINDIR'`);
  await client.end();
  await server.stop();

  expect(rows[0].setting).toContain('tenantflow-postgres-');
  expect(existsSync(rows[0].setting)).toBe(false);
  expect((await stat(directory)).mode & 0o777).toBe(0o700);
});
