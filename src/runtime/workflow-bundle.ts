import { existsSync, readdirSync, statSync } from 'node:fs';
import { writeFile } from 'node:fs/promises';
import { fileURLToPath } from 'node:url';
import { bundleWorkflowCode, DefaultLogger, type WorkflowBundleOption } from '@temporalio/worker';

const inRoot = (name: string): string => fileURLToPath(new URL(`../${name}`, import.meta.url));
const IN_SOURCES = import.meta.url.endsWith('.ts');
const BUNDLE = inRoot(`${IN_SOURCES ? '../dist/' : ''}workflows.bundle.cjs`);

/** Bundling takes seconds, so the build does it once. */
export async function writeWorkflowBundle(): Promise<void> {
  await writeFile(BUNDLE, (await bundle()).code);
}

/** The build's bundle. Run from the sources, as in tests, one is made now if that is stale. */
export async function loadWorkflowBundle(): Promise<WorkflowBundleOption> {
  return isBuilt() ? { codePath: BUNDLE } : (inMemory ??= bundle());
}

function isBuilt(): boolean {
  if (!existsSync(BUNDLE)) return false;
  if (!IN_SOURCES) return true;
  const builtAt = statSync(BUNDLE).mtimeMs;
  const sources = readdirSync(inRoot('.'), { recursive: true, encoding: 'utf8' });
  return sources.every((name) => statSync(inRoot(name)).mtimeMs < builtAt);
}

let inMemory: Promise<{ code: string }> | undefined;

function bundle(): Promise<{ code: string }> {
  const source = (name: string): string => inRoot(`workflows/${name}.${IN_SOURCES ? 'ts' : 'js'}`);
  return bundleWorkflowCode({
    workflowsPath: source('index'),
    payloadConverterPath: source('payload-converter'),
    logger: new DefaultLogger('ERROR'),
  });
}
