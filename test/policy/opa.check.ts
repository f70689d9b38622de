// `npm run test:opa`: an unmodified OPA, which Go builds once into the user's cache.
import { readFile, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import fc from 'fast-check';
import { cached } from '../../src/dev/servers/cache.js';
import { choosePort, knock, LOOPBACK } from '../../src/dev/servers/ports.js';
import { startServer } from '../../src/dev/servers/process.js';
import { findOnPath, lastLines, programName, runProgram } from '../../src/dev/servers/programs.js';
import { keyIdOf, packBundle } from '../../src/policy/bundle.js';
import { PolicyConsumer } from '../../src/policy/index.js';
import { opaConfigOf } from '../../src/policy/opa-config.js';
import { openSigner } from '../../src/policy/signer.js';
import { afterTestFile, newDirectory } from '../support/cleanup.js';
import { ControlPlane } from '../support/control-plane.js';
import { startInProcess } from '../support/terminal.js';
import { waitUntil } from '../support/wait.js';
import { anyPolicy, anyTenants, requestBetween } from './arbitraries.js';
import { newBundleServer, repacked, without, withText } from './bundles.js';
import {
  courses,
  EDIT,
  editing,
  GUEST,
  guestsEdit,
  newKeyFile,
  publish,
  VIEW,
} from './policies.js';

const VERSION = '1.22.4';
const [POLICIES, REQUESTS] = [25, 400];
const BUILD_TIMEOUT_MS = 3_600_000;

let program, plane;

beforeAll(async () => {
  const folder = await cached(
    `opa-${VERSION}-${process.platform}-${process.arch}`,
    async (GOBIN) => {
      if (!findOnPath('go')) throw new Error('Building OPA needs Go on the PATH.');
      const module = `github.com/open-policy-agent/opa@v${VERSION}`;
      await runProgram('go', ['install', module], { env: { ...process.env, GOBIN } });
    },
  );
  program = join(folder, programName('opa'));
  plane = await ControlPlane.start({ env: { TENANTFLOW_POLICY_KEY: await newKeyFile() } });
}, BUILD_TIMEOUT_MS);

/** It runs the configuration as it is, but polls every second. */
async function startOpa(config, token: string) {
  const [cwd, port] = [await newDirectory(), await choosePort()];
  await writeFile(join(cwd, 'opa.json'), config);
  const server = await startServer(
    {
      title: 'OPA',
      program,
      args: [
        ...['run', '--server', '--skip-version-check', '--addr', `${LOOPBACK}:${port}`],
        ...['--config-file', 'opa.json', '--log-level', 'error'],
        ...['min', 'max'].map((end) => `--set=bundles.courses.polling.${end}_delay_seconds=1`),
      ],
      env: { TENANTFLOW_TOKEN: token },
      cwd,
      logFile: join(cwd, 'log'),
    },
    () => knock(port),
  );
  afterTestFile(() => server.stop());
  const decide = async (input) => {
    const call = { method: 'POST', body: JSON.stringify({ input }) };
    const reply = await fetch(`http://${LOOPBACK}:${port}/v1/data/tenantflow/decision`, call);
    const { result, ...rest } = await reply.json();
    if (!reply.ok) throw new Error(JSON.stringify(rest));
    return result;
  };
  const runs = (version) =>
    waitUntil(async () => (await decide({}))?.version === version, { timeoutMs: 60_000 }).catch(
      async () => {
        throw new Error(
          `OPA does not run version ${version}:\n${lastLines(await readFile(join(cwd, 'log'), 'utf8'), 3)}`,
        );
      },
    );
  return { decide, runs };
}

test(`it decides as we do on ${POLICIES * REQUESTS} requests, and is in the status`, async () => {
  const env = { TENANTFLOW_URL: plane.api.url, TENANTFLOW_TOKEN: plane.tokens.viewer };
  const command = async (...args) =>
    (await startInProcess(['policy', ...args], { env }).ended).stdout;
  const token = plane.tokens.consumer;
  const opa = await startOpa(await command('opa-config', 'courses'), token);
  const consumer = new PolicyConsumer({
    ...{ url: plane.api.url, token, name: 'courses', keys: [await command('keys')], pollMs: 100 },
    stateDir: await newDirectory(),
    onProblem() {},
  });
  await consumer.start();
  afterTestFile(() => consumer.stop());

  const least = fc.constantFrom(...Array(40).fill(undefined), 0, 12, 99, '1', null, false);
  const request = fc.tuple(requestBetween(anyTenants), least);
  let [version, allowed] = [0, 0];
  for (const policy of fc.sample(anyPolicy, { seed: 17, numRuns: POLICIES, unbiased: true })) {
    await publish(plane, 'courses', policy);
    await opa.runs(++version);
    await waitUntil(() => consumer.decide(editing(GUEST)).version === version);
    const sample = fc.sample(request, { seed: version, numRuns: REQUESTS, unbiased: true });
    for (const [asked, minVersion] of sample) {
      const input = { ...asked, minVersion };
      const ours = consumer.decide(input);
      expect({ policy, input, ...(await opa.decide(input)) }).toEqual({ policy, input, ...ours });
      allowed += Number(ours.allow);
    }
  }
  // Agreeing on nothing but denials would prove little.
  expect(allowed / (POLICIES * REQUESTS)).toBeGreaterThan(0.15);
  const row = new RegExp(`the consumer +│ OPA ${VERSION} +│ ${POLICIES} `);
  await waitUntil(async () => row.test(await command('status', 'courses')));
});

test('it verifies: it keeps its bundle when another is altered, unsigned or not for it', async () => {
  const [ours, theirs] = [
    await openSigner(await newKeyFile()),
    await openSigner(await newKeyFile()),
  ];
  const bundleOf = (version, policy, name = 'courses', signer = ours) =>
    packBundle({ name, version, policy }, signer);
  const server = await newBundleServer();
  server.reply = await bundleOf(2, courses(guestsEdit));
  const key = { keyId: keyIdOf(ours.publicKey), publicKey: ours.publicKey };
  const opa = await startOpa(JSON.stringify(opaConfigOf(server.url, 'courses', key)), 'tf_x');
  await opa.runs(2);

  const next = await bundleOf(3, courses());
  for (const [complaint, bundle] of [
    [/digest mismatch/, await repacked(next, withText('data.json', VIEW, EDIT))],
    [/missing \.signatures\.json/, await repacked(next, without('.signatures.json'))],
    [/verif|signature/, await bundleOf(3, courses(), 'courses', theirs)],
    [/scope mismatch/, await bundleOf(3, courses(), 'billing')],
  ]) {
    const earlier = server.reports.at(-1)?.bundles?.courses.message;
    server.reply = bundle;
    const said = () => server.reports.at(-1)?.bundles?.courses.message;
    await waitUntil(() => said() && said() !== earlier);
    expect(said()).toMatch(complaint);
    expect(await opa.decide(editing(GUEST))).toEqual({ allow: true, version: 2 });
  }

  // The limit that the manual states: OPA goes back, and only minVersion guards against that.
  server.reply = await bundleOf(1, courses(guestsEdit));
  await opa.runs(1);
  expect(await opa.decide({ ...editing(GUEST), minVersion: 2 })).toEqual({
    allow: false,
    version: 1,
  });
});
