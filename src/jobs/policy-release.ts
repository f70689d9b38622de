// Admitting a release. It takes no lock, so that one which waits for its sign-off cannot keep a
// rollback waiting.
import type { JobRequest } from '../client/requests.js';
import { Refusal } from '../runtime/errors.js';
import type { Memo } from '../store/job-record.js';
import { latestVersion, requireLatest } from '../store/policies.js';
import type { Sql } from '../store/postgres.js';
import { NotFound } from '../store/refusals.js';

/**
 * Gives what the job's row keeps. The policy is not linted yet, and may hold text that would fail
 * every query that looks into a request. So it goes into the memo, as a string.
 */
export async function admitRelease(
  sql: Sql,
  { policy, tests, ...request }: JobRequest<'policy_release'>,
): Promise<{ request: JobRequest; release: Memo['release'] }> {
  const { name, follows, to } = request;
  if (to !== undefined && (await latestVersion(sql, name)) === 0) {
    throw new NotFound('policy_bundle', name);
  }
  await requireLatest(sql, name, follows);
  if (to !== undefined && to >= follows) {
    const message = `The latest version of ${name} is ${follows}. Roll back to one before it.`;
    throw new Refusal('no_earlier_version', message);
  }
  return { request, release: { source: JSON.stringify({ policy, tests }) } };
}
