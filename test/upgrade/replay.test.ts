// A workflow that a release started must go on under today's code.
import { readFileSync } from 'node:fs';
import { DefaultLogger, Runtime, Worker } from '@temporalio/worker';
import { loadWorkflowBundle } from '../../src/runtime/workflow-bundle.js';
import { readJson, releases, VERSION } from './releases.js';

const recorded = releases().flatMap(({ version, folder }) =>
  readJson(folder, 'histories.json.gz').map((entry) => ({ ...entry, version })),
);
const clone = JSON.stringify(recorded.find(({ course }) => course === 'clone succeeds'));

async function replay(entries) {
  const options = { workflowBundle: await loadWorkflowBundle() };
  const results = [];
  for await (const { error } of Worker.runReplayHistories(options, entries)) {
    const { version, type, course } = entries[results.length];
    results.push(error && `${version}, ${type}, ${course}: ${error.message}`);
  }
  return results;
}

beforeAll(() => {
  try {
    const logging = { filter: { core: 'ERROR', other: 'ERROR' }, forward: {} } as const;
    const logger = new DefaultLogger('ERROR', () => {});
    Runtime.install({ logger, shutdownSignals: [], telemetryOptions: { logging } });
  } catch {
    // An earlier test file in this process has installed it.
  }
});

test('this version has a history of every workflow type', () => {
  const index = readFileSync(new URL('../../src/workflows/index.ts', import.meta.url), 'utf8');
  expect(index).not.toContain('export *');
  const exported = [...index.matchAll(/export \{([^}]*)\}/g)].flatMap(([, names]) =>
    names.match(/\w+/g),
  );
  const types = recorded.filter(({ version }) => version === VERSION).map(({ type }) => type);
  expect(new Set(types)).toEqual(new Set(exported));
});

test('every recorded history replays', async () => {
  const results = await replay(recorded);
  expect(results.filter(Boolean)).toEqual([]);
  expect(results).toHaveLength(recorded.length);
});

test('a history replays in which a new worker opened the job for an old one', async () => {
  const mixed = JSON.parse(clone);
  const [opened] = mixed.history.events.flatMap(
    (event) => event.activityTaskCompletedEventAttributes?.result.payloads ?? [],
  );
  const result = JSON.parse(Buffer.from(opened.data, 'base64').toString());
  expect(result).toHaveProperty('searchValues');
  const newer = JSON.stringify({ ...result, isStatusSearchable: true });
  opened.data = Buffer.from(newer).toString('base64');
  expect(await replay([mixed])).toEqual([undefined]);
});

test('a history that the code would not have made fails to replay', async () => {
  const altered = JSON.parse(clone.replace('"stageSource"', '"anotherActivity"'));
  expect(await replay([altered])).toEqual([expect.stringMatching(/determinis/i)]);
});
