// PgBouncer is taken from the PATH, or else unpacked from Debian's packages into the user's cache.
import { chmod, readdir, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { cached } from '../../src/dev/servers/cache.js';
import { choosePort, knock, LOOPBACK } from '../../src/dev/servers/ports.js';
import { startServer } from '../../src/dev/servers/process.js';
import { findOnPath, runProgram } from '../../src/dev/servers/programs.js';
import { afterTestFile, newDirectory } from '../support/cleanup.js';
import { servers } from '../support/servers.js';

async function locate() {
  const program = findOnPath('pgbouncer');
  if (program) return { program, env: {} };
  if (!findOnPath('apt-get')) throw new Error('Put pgbouncer on the PATH.');
  const home = await cached('pgbouncer', async (cwd) => {
    await runProgram('apt-get', ['download', 'pgbouncer', 'libevent-2.1-7', 'libc-ares2'], { cwd });
    for (const file of await readdir(cwd)) await runProgram('dpkg', ['-x', file, '.'], { cwd });
  });
  const libraries = (await readdir(join(home, 'usr/lib'))).map((name) =>
    join(home, 'usr/lib', name),
  );
  return {
    program: join(home, 'usr/sbin/pgbouncer'),
    env: { LD_LIBRARY_PATH: libraries.join(':') },
  };
}

/** In front of the tests' Postgres. Gives a function that sends a database's URL through it. */
export async function newPgBouncer(mode: string) {
  const { hostname, port: behind, username, password } = new URL(servers().postgresUrl);
  const directory = await newDirectory();
  const port = await choosePort();
  await writeFile(join(directory, 'users'), `"${username}" "${password}"\n`);
  await writeFile(
    join(directory, 'ini'),
    [
      ...['[databases]', `* = host=${hostname} port=${behind}`, '[pgbouncer]'],
      ...[`listen_addr = ${LOOPBACK}`, `listen_port = ${port}`, 'unix_socket_dir ='],
      ...['auth_type = scram-sha-256', 'auth_file = users', `pool_mode = ${mode}`],
      // Each transaction gets another session than the last, where there is one.
      ...['default_pool_size = 4', 'server_round_robin = 1'],
    ].join('\n'),
  );
  // It does not run as root, and reads its files again as the user that it becomes.
  const asUser = process.getuid?.() === 0 ? ['-u', 'nobody'] : [];
  await chmod(directory, 0o711);
  const server = await startServer(
    {
      title: 'PgBouncer',
      ...(await locate()),
      args: [...asUser, 'ini'],
      cwd: directory,
      logFile: join(directory, 'log'),
    },
    () => knock(port),
  );
  afterTestFile(() => server.stop());
  return (url: string) => Object.assign(new URL(url), { port: `${port}` }).href;
}
