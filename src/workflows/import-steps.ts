// The steps that clone, copy and import have in common.
import type { Step } from './steps.js';

export const preflight: Step = {
  name: 'preflight',
  summary: 'Check the source and the target',
  run: 'preflightImport',
  inDryRun: true,
  weight: 3,
};

export const identityCheck: Step = {
  name: 'identity_check',
  summary: 'Check that the users can sign in',
  run: 'checkIdentities',
  inDryRun: true,
};

export const createTenant: Step = {
  name: 'create_tenant',
  summary: 'Create the tenant',
  run: 'createTenant',
  undo: 'removeCreatedTenant',
};

export const importDocuments: Step = {
  name: 'import',
  summary: 'Write the documents and indexes',
  run: 'importTenant',
  inDryRun: 'predictImport',
  undo: 'undoImport',
  weight: 55,
  passes: { plan: 1, check: 1, import: 5 },
};

export const compare: Step = {
  name: 'compare',
  summary: 'Read back and compare',
  run: 'compareImport',
  weight: 18,
};

/** A job has it only where migrations are defined. The undo of the import takes back what it wrote. */
export const migrate: Step = {
  name: 'migrate',
  summary: "Bring the data to the instance's shape",
  run: 'migrateTenant',
};

export const activate: Step = {
  name: 'activate',
  summary: 'Add the members and activate the tenant',
  run: 'activateTenant',
  undo: 'deactivateTenant',
};
