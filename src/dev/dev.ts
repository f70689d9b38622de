import { Refusal } from '../runtime/errors.js';
import { shellWord } from '../terminal/text.js';
import { whenAborted } from './interruption.js';
import { BUSY_TENANT } from './samples/tenants.js';
import { isFree } from './servers/ports.js';
import { startStack, trafficTo, type Stack, type StackOptions } from './stack.js';
import { DEFAULT_DATA_DIR } from './stack-file.js';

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
    console.log(firstCommands(stack, options));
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

/** Commands to paste. They read their keys from stack.json, which keeps the keys out of logs. */
function firstCommands({ instances, file }: Stack, { dataDir }: DevOptions): string {
  const program = programName(process.env);
  const stack = dataDir === DEFAULT_DATA_DIR ? '' : ` --stack ${shellWord(dataDir)}`;
  const commands =
    instances.length > 0
      ? ['tenants list', 'clone ACME --name "Acme Sandbox"']
      : [
          'instances add shop --region eu --mongo-uri mongodb://localhost/shop',
          'instances discover shop',
        ];
  return `In another terminal, in this folder:

${commands.map((command) => `  ${program} ${command}${stack}`).join('\n')}

For a key to sign in to the console with:

  node -p 'require(process.argv[1]).tokens.admin' ${shellWord(file)}
`;
}

/** Started through npm, the command is probably not on the PATH of another terminal. */
function programName(env: NodeJS.ProcessEnv): string {
  if (env.npm_package_name === 'tenantflow') return 'node dist/cli/tenantflow.js';
  return env.npm_command ? 'npx tenantflow' : 'tenantflow';
}
