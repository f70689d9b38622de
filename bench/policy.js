// Decisions a second for a policy of 1,000 rules, beside OPA's own timing of the same requests.
import { generateKeyPairSync } from 'node:crypto';
import { once } from 'node:events';
import { mkdtemp, rm, writeFile } from 'node:fs/promises';
import { createServer } from 'node:http';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { choosePort, LOOPBACK } from '../dist/dev/servers/ports.js';
import { startServer } from '../dist/dev/servers/process.js';
import { findOnPath, runProgram } from '../dist/dev/servers/programs.js';
import { keyIdOf, packBundle } from '../dist/policy/bundle.js';
import { PolicyConsumer } from '../dist/policy/index.js';
import { opaConfigOf } from '../dist/policy/opa-config.js';
import { openSigner } from '../dist/policy/signer.js';
import { median, tableOf } from './results.js';

const [RULES, ROLES, REQUESTS] = [1000, 20, 200];
/** How many permissions the rules are spread over. One is the worst case for both. */
const SPREADS = [100, 1];
const OUR_ROUND_MS = 300;

const many = (length, make) => Array.from({ length }, (_, n) => make(n));
const idOf = (kind, n) => `01JF${kind}${String(n).padStart(21, '0')}`;

/** Gives whether ours was at least as fast. It throws if the two ever decide differently. */
export async function benchPolicy(rounds, signal) {
  const opa = findOnPath('opa');
  const table = tableOf([
    'Rules on each permission',
    'Allowed',
    'Ours/s',
    'OPA/s',
    'Times as fast',
  ]);
  let isAsFast = true;
  for (const permissions of SPREADS) {
    const { allowed, ours, theirs } = await measure(sceneOf(permissions), opa, rounds, signal);
    const ratio = opa && median(ours) / median(theirs);
    isAsFast &&= !opa || ratio >= 1;
    const shown = (rates) => {
      const [middle, least, most] = [median(rates), Math.min(...rates), Math.max(...rates)].map(
        (rate) => Math.round(rate).toLocaleString('en-US'),
      );
      return `${middle} (${least} to ${most})`;
    };
    const beside = opa ? [shown(theirs), ratio.toFixed(0)] : ['', ''];
    table.push([RULES / permissions, `${allowed} of ${REQUESTS}`, shown(ours), ...beside]);
  }
  console.log(`\nDecisions by a policy of ${RULES} rules, one at a time.\n${table}`);
  const version = opa && (await runProgram(opa, ['version'])).split('\n')[0];
  console.log(
    opa
      ? `OPA's is its timer_rego_query_eval_ns. ${version}`
      : 'Not run: OPA, because it is not on the PATH.',
  );
  return isAsFast;
}

function sceneOf(permissions) {
  let seed = 17;
  const below = (bound) => (seed = (seed * 48_271) % 2_147_483_647) % bound;
  // The more rules a permission has, the rarer each match, so that some requests are still allowed.
  const units = Math.ceil(RULES / permissions / 10);
  const ruleOf = (n) => ({
    effect: below(5) === 0 ? 'deny' : 'allow',
    permission: idOf('P', n % permissions),
    roles: below(2) === 0 ? many(3, () => idOf('R', below(ROLES))) : undefined,
    when: [
      { attr: 'resource.unit', op: 'under', value: `company.u${below(units)}` },
      [
        { attr: 'resource.level', op: 'lte', ref: 'subject.level' },
        { attr: 'resource.state', op: 'in', value: [`s${below(5)}`, `s${below(5)}`] },
        { attr: 'resource.owner', op: 'eq', ref: 'subject.id' },
      ][below(3)],
    ],
  });
  const declared = (kind, count, more = () => ({})) =>
    Object.fromEntries(many(count, (n) => [idOf(kind, n), { label: `${kind}${n}`, ...more() }]));
  const policy = {
    dsl: 1,
    permissions: declared('P', permissions),
    roles: declared('R', ROLES, () => ({
      permissions: many(below(2), () => idOf('P', below(permissions))),
    })),
    rules: many(RULES, ruleOf),
  };
  const requests = many(REQUESTS, () => ({
    permission: idOf('P', below(permissions)),
    subject: {
      tenant: 'A',
      roles: many(2, () => idOf('R', below(ROLES))),
      id: below(5),
      level: below(5),
    },
    resource: {
      ...{ tenant: 'A', unit: `company.u${below(units)}.team`, owner: below(5) },
      ...{ level: below(5), state: `s${below(5)}` },
    },
  }));
  return { policy, requests };
}

async function measure({ policy, requests }, program, rounds, signal) {
  const folder = await mkdtemp(join(tmpdir(), 'tenantflow-bench-'));
  const stops = [() => rm(folder, { recursive: true, force: true })];
  try {
    const { url, publicKey } = await serveBundle(policy, folder, stops);
    const options = { url, token: 'none', name: 'bench', keys: [publicKey], stateDir: folder };
    const consumer = new PolicyConsumer(options);
    await consumer.start();
    await consumer.stop();
    if (consumer.problem) throw consumer.problem;
    const answers = requests.map((request) => consumer.decide(request).allow);
    const allowed = answers.filter(Boolean).length;
    const ask = program && (await startOpa(program, { url, publicKey, folder, signal }, stops));

    const [ours, theirs] = [[], []];
    for (let round = 0; round < rounds; round++) {
      signal.throwIfAborted();
      ours.push(ourRate(consumer, requests, allowed));
      if (ask) theirs.push(await opaRate(ask, requests, answers));
    }
    return { allowed, ours, theirs };
  } finally {
    for (const stop of stops.reverse()) await stop();
  }
}

function ourRate(consumer, requests, allowedInEachPass) {
  const start = performance.now();
  let [passes, allowed] = [0, 0];
  for (; performance.now() - start < OUR_ROUND_MS; passes++) {
    for (const request of requests) if (consumer.decide(request).allow) allowed++;
  }
  if (allowed !== passes * allowedInEachPass) throw new Error('An answer has changed.');
  return (passes * requests.length * 1000) / (performance.now() - start);
}

/** Only the evaluation counts, and neither HTTP nor parsing. */
async function opaRate(ask, requests, answers) {
  let nanoseconds = 0;
  for (const [index, request] of requests.entries()) {
    const { result, metrics } = await ask(request);
    if (result?.allow !== answers[index]) throw new Error(`OPA differs on request ${index}.`);
    nanoseconds += metrics.timer_rego_query_eval_ns;
  }
  return (requests.length * 1e9) / nanoseconds;
}

async function serveBundle(policy, folder, stops) {
  const { privateKey } = generateKeyPairSync('ec', { namedCurve: 'P-256' });
  await writeFile(join(folder, 'key.pem'), privateKey.export({ type: 'pkcs8', format: 'pem' }));
  const signer = await openSigner(join(folder, 'key.pem'));
  const bundle = await packBundle({ name: 'bench', version: 1, policy }, signer);
  const server = createServer(({ method }, response) =>
    response.end(method === 'GET' ? bundle : '{}'),
  );
  await once(server.listen(0, LOOPBACK), 'listening');
  stops.push(() => (server.close(), server.closeAllConnections()));
  return { url: `http://${LOOPBACK}:${server.address().port}`, publicKey: signer.publicKey };
}

async function startOpa(program, { url, publicKey, folder: cwd, signal }, stops) {
  const config = opaConfigOf(url, 'bench', { keyId: keyIdOf(publicKey), publicKey });
  await writeFile(join(cwd, 'opa.json'), JSON.stringify(config));
  const address = `${LOOPBACK}:${await choosePort()}`;
  const ask = async (input) => {
    const call = { method: 'POST', body: JSON.stringify({ input }), signal };
    return (await fetch(`http://${address}/v1/data/tenantflow/decision?metrics`, call)).json();
  };
  const flags = ['--skip-version-check', '--config-file=opa.json', '--log-level=error'];
  const args = ['run', '--server', `--addr=${address}`, ...flags];
  const env = { TENANTFLOW_TOKEN: 'none' };
  const hasBundle = async () => (await ask({})).result ?? Promise.reject(new Error('No bundle'));
  const launch = { title: 'OPA', program, args, env, cwd, logFile: join(cwd, 'log') };
  const server = await startServer(launch, hasBundle, signal);
  stops.push(() => server.stop());
  return ask;
}
