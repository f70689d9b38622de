import { existsSync } from 'node:fs';
import { writeFile } from 'node:fs/promises';
import { fileURLToPath } from 'node:url';
import { bundleWorkflowCode, DefaultLogger, type WorkflowBundleOption } from '@temporalio/worker';

const beside = (name: string): string => fileURLToPath(new URL(name, import.meta.url));
const BUNDLE = beside('workflows.bundle.cjs');

/** Bundling takes seconds, so the build does it once. */
export async function writeWorkflowBundle(): Promise<void> {
  await writeFile(BUNDLE, (await bundle()).code);
}

/** The build's bundle. Run from the sources, as in tests, there is none, and one is made now. */
export async function loadWorkflowBundle(): Promise<WorkflowBundleOption> {
  return existsSync(BUNDLE) ? { codePath: BUNDLE } : (inMemory ??= bundle());
}

let inMemory: Promise<{ code: string }> | undefined;

function bundle(): Promise<{ code: string }> {
  const workflowsPath = beside(`workflows/index.${import.meta.url.endsWith('.ts') ? 'ts' : 'js'}`);
  return bundleWorkflowCode({ workflowsPath, logger: new DefaultLogger('ERROR') });
}
