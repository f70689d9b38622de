import type { Command } from 'commander';
import type { Pool } from '../store/postgres.js';
import { examples } from './flags.js';

type KeyStore = typeof import('../store/api-keys.js');

export function addKeyCommands(program: Command): void {
  const keys = program
    .command('keys')
    .description('manage API keys (needs DATABASE_URL)')
    .addHelpText(
      'after',
      examples('tenantflow keys', ['create --name ci --role operator', 'list', 'revoke ci']),
    );
  keys
    .command('create')
    .description('make a key and print it, this once')
    .requiredOption('--name <name>', 'who or what uses the key')
    .requiredOption(
      '--role <role>',
      'viewer, operator, approver, admin, or consumer for policy bundles',
    )
    .addHelpText('after', examples('tenantflow keys create', ['--name ci --role operator']))
    .action(create);
  keys.command('list').description('list the keys').action(list);
  keys
    .command('revoke')
    .description('stop a key from working')
    .argument('[key]', 'its name or id')
    .option('--name <name>', 'the same, as an option')
    .action((key: string | undefined, { name }: { name?: string }, command: Command) =>
      revoke(key ?? name ?? command.error('error: name the key to revoke')),
    );
}

async function create(options: object): Promise<void> {
  const { validate } = await import('../jobs/validate.js');
  const { newApiKey } = await import('../client/registry.js');
  const wanted = validate(newApiKey, options);
  const key = await withStore((store, pool) => store.createApiKey(pool, wanted));
  console.error(`Made the ${key.role} key "${key.name}". It cannot be shown again.`);
  console.log(key.token);
}

async function list(): Promise<void> {
  const { table } = await import('../terminal/table.js');
  const keys = await withStore((store, pool) => store.listApiKeys(pool));
  const rows = keys.map((key) => [key.name, key.role, key.createdAt, key.revokedAt, key.id]);
  console.log(table(['Name', 'Role', 'Created', 'Revoked', 'Id'], rows));
}

async function revoke(nameOrId: string): Promise<void> {
  const key = await withStore((store, pool) => store.revokeApiKey(pool, nameOrId));
  console.error(`Revoked the key "${key.name}".`);
}

async function withStore<Result>(
  work: (store: KeyStore, pool: Pool) => Promise<Result>,
): Promise<Result> {
  const { readDatabaseUrl } = await import('../runtime/settings.js');
  const { openPostgres } = await import('../store/postgres.js');
  const pool = await openPostgres(readDatabaseUrl(process.env));
  try {
    return await work(await import('../store/api-keys.js'), pool);
  } finally {
    await pool.end();
  }
}
