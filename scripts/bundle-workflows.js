import { writeWorkflowBundle } from '../dist/workflow-bundle.js';

await writeWorkflowBundle();
