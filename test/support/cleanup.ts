import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';

/** Unlike `afterAll`, this may be called from inside a test. The newest cleanup runs first. */
export function afterTestFile(cleanup: () => unknown) {
  globalThis.testFileCleanups.push(cleanup);
}

/** An empty folder that only its owner can enter, removed after the test file. */
export async function newDirectory() {
  const directory = await mkdtemp(join(tmpdir(), 'tenantflow-test-'));
  afterTestFile(() => rm(directory, { recursive: true, force: true }));
  return directory;
}
