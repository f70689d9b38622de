import { writeWorkflowBundle } from '../dist/runtime/workflow-bundle.js';

await writeWorkflowBundle();
