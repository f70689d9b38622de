import type { Tenant } from '../client/registry.js';
import { Refusal } from '../errors.js';
import { ApiClient } from './api-client.js';
import { whenAborted } from './interruption.js';
import { isFree } from './servers/ports.js';
import { BUSY_TENANT } from './samples/tenants.js';
import { startStack, trafficTo, type Stack, type StackOptions } from './stack.js';

const WRITES_PER_SECOND = 10;

export type DevOptions = Pick<StackOptions, 'dataDir' | 'port' | 'empty' | 'worker'>;

/** Runs the local stack until the signal aborts. */
export async function runDev(options: DevOptions, signal: AbortSignal): Promise<void> {
  if (options.port && !(await isFree(options.port))) {
    throw new Refusal('port_busy', `Port ${options.port} is busy. Give another --port, or 0.`);
  }
  const log = console.error;
  log(`Starting the local stack in ${options.dataDir}`);
  const stack = await startStack({ ...options, env: process.env, log, signal });
  const traffic = options.empty ? undefined : trafficTo(stack.regions, WRITES_PER_SECOND).start();
  try {
    console.log(addressesOf(stack, options.worker ?? true));
    console.log(await firstRequest(stack));
    const crash = await Promise.race([stack.crashed, whenAborted(signal)]);
    if (crash) throw crash;
  } finally {
    log('Stopping');
    await traffic?.stop();
    await stack.stop();
  }
}

function addressesOf(stack: Stack, hasWorker: boolean): string {
  const rows = [
    ['Console', `${stack.apiUrl} (sign in with a key from stack.json)`],
    ['API', `${stack.apiUrl}/api/v1`],
    ['Temporal Web UI', stack.temporalUiUrl],
    ['Temporal', stack.env.TEMPORAL_ADDRESS],
    ...stack.regions.flatMap(({ name, mongoUri, application }) => [
      [`MongoDB, ${name}`, mongoUri],
      [
        `Application, ${name}`,
        `${application.url} (a sample, in which ${BUSY_TENANT} keeps writing)`,
      ],
    ]),
    ...(stack.zitadel ? [['Zitadel', `${stack.zitadel.url} (a stand-in)`]] : []),
    ...(hasWorker
      ? []
      : [['Worker', 'none: run "tenantflow worker" with the "env" of stack.json']]),
    ['Keys and settings', stack.file],
  ];
  const lines = rows.map(([name = '', value]) => `  ${name.padEnd(19)}${value}`);
  return `\nThe local stack is ready. Ctrl-C stops it.\n\n${lines.join('\n')}\n`;
}

/** A request to paste. It reads the key from the file, which keeps the key out of logs. */
async function firstRequest({ apiUrl, tokens, file, instances }: Stack): Promise<string> {
  if (instances.length === 0) return 'Register a database with POST /api/v1/instances.\n';
  const api = new ApiClient(apiUrl, tokens.viewer);
  const tenant = (await api.call<Tenant[]>('GET', '/tenants?code=ACME&status=active')).at(-1);
  if (!tenant) return '';
  const body = JSON.stringify({ tenantId: tenant.id, targetTenantName: 'Acme Sandbox' });
  const quotedFile = `'${file.replaceAll("'", `'\\''`)}'`;
  return `Clone the sample tenant ${tenant.code}:

  TOKEN=$(node -p 'require(process.argv[1]).tokens.operator' ${quotedFile})
  curl ${apiUrl}/api/v1/migrations/tenant-clone \\
    -H "Authorization: Bearer $TOKEN" -H 'Content-Type: application/json' \\
    -d '${body}'
`;
}
