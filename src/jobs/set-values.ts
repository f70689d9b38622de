// A value of `set` may be an API key or a token. So it is stored sealed, apart from the request,
// and only until its job ends.
import type { JobRequest } from '../client/requests.js';
import type { JobRecord } from '../store/job-record.js';
import type { SecretBox } from '../store/secrets.js';

export function sealSet(
  box: SecretBox,
  jobId: string,
  request: JobRequest,
): { request: JobRequest; sealedSet?: string } {
  if (!('set' in request) || !request.set) return { request };
  const { set, ...rest } = request;
  return { request: rest, sealedSet: box.seal(JSON.stringify(set), `job ${jobId}`) };
}

export function openSet(
  box: SecretBox,
  { id, memo }: JobRecord,
): Record<string, string> | undefined {
  if (!memo.sealedSet) return undefined;
  return JSON.parse(box.open(memo.sealedSet, `job ${id}`)) as Record<string, string>;
}
