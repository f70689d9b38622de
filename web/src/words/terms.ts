// The console's words for the API's names. A name that is not listed reads well once it has spaces.
import type { JobType } from '../../../src/client/job.js';
import type { UserReport } from '../../../src/report.js';
import { inWords } from '../format.js';

export const JOB_NAMES: Record<JobType, string> = {
  tenant_clone: 'Clone',
  tenant_copy: 'Copy',
  tenant_dump: 'Dump',
  tenant_import: 'Import',
  tenant_delete: 'Delete',
  tenant_restore: 'Restore',
  tenant_verify: 'Verify',
  tenant_residency: 'Move',
  instance_replace: 'Replace instance',
  tenant_purge: 'Purge',
  policy_release: 'Policy release',
};

export const USER_ACTIONS: Record<UserReport['action'], string> = {
  reused: 'Reused',
  inserted: 'Added',
  inserted_renamed: 'Added under another address',
  merged: 'Merged',
};

function wordsFrom(terms: Record<string, string>): (name: string) => string {
  const known = new Map(Object.entries(terms));
  return (name) => known.get(name) ?? inWords(name);
}

export const stepName = wordsFrom({
  sign_off: 'Approval',
  recheck: 'Second preflight',
  prepare: 'Prepare target',
  freeze: 'Freeze writes',
  drain: 'Copy last changes',
  report: 'Compare both sides',
  retain: 'Schedule purge',
  archive: 'Archive tenant',
  release: 'Free the code',
  close: 'Clean up',
});

/** A pass that a step makes over the documents. */
export const phaseName = wordsFrom({
  predict: 'Counting',
  plan: 'Planning new ids',
  follow: 'Following changes',
  pack: 'Packing the archive',
});

/** Of a warning or an error. */
export const codeName = wordsFrom({
  full_scan: 'Missing index',
  idle_rule: 'Rule that matches nothing',
  unaccounted_data: 'Unaccounted documents',
  not_accounted: 'Not checked',
  partly_unowned: 'Documents with no owner',
  reference_to_neighbour: 'Reference to another tenant',
  user_map_unmatched: 'Address not found',
});

export const findingName = wordsFrom({
  owned_document: "The tenant's document",
  namespaced_collection: "The tenant's collection",
  unaccounted_data: 'Unaccounted document',
  old_id: "An id of the source's",
  extra: 'Only in the target',
});

export const storeName = wordsFrom({ mongodb: 'MongoDB', lmdb: 'LMDB' });
