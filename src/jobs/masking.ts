// A masked job keeps the rules and the key that it was admitted with. Its user map holds real
// addresses, so that is stored sealed, apart from the request, and only until the job ends.
import { isMove } from '../client/job.js';
import type { JobRequest } from '../client/requests.js';
import { Failure, Refusal } from '../runtime/errors.js';
import { getInstance } from '../store/instances.js';
import type { JobRecord, Memo, NewJob } from '../store/job-record.js';
import type { Sql } from '../store/postgres.js';
import { Conflict } from '../store/refusals.js';
import { fingerprintOf, parseRules, requireKey } from '../tenant-data/index.js';
import type { Masking, UserRemap } from '../tenant-data/index.js';
import type { Resources } from './resources.js';

export function asksForMasking(request: JobRequest): boolean {
  return 'mask' in request && request.mask === true;
}

/** The request as it is stored, and what the job's memo is to hold. */
export async function admitMasking(
  { settings, box }: Resources,
  sql: Sql,
  {
    id,
    type,
    request,
    sourceInstanceId,
  }: Pick<NewJob, 'id' | 'type' | 'request' | 'sourceInstanceId'>,
): Promise<{ request: JobRequest; memo: Pick<Memo, 'masking' | 'mustStage'> }> {
  const { userRemap, ...rest } = request as JobRequest & { userRemap?: UserRemap };
  if (!asksForMasking(request)) {
    if (!userRemap || (type !== 'tenant_copy' && type !== 'tenant_dump'))
      return { request, memo: {} };
    throw new Refusal('invalid_request', 'A copy or a dump takes userRemap only with mask: true.');
  }

  const { name, masking: rules } = await getInstance(sql, String(sourceInstanceId));
  if (!rules) {
    throw new Refusal(
      'masking_rules_missing',
      `Instance ${name} has no masking rules. "tenantflow inspect --masking" proposes them. Store them as its "masking".`,
    );
  }
  const masking = {
    rules,
    keyFingerprint: fingerprintOf(requireKey(settings.maskingKey)),
    sealedUserMap: userRemap && box.seal(JSON.stringify(userRemap), `job ${id}`),
  };
  // Staged, every document has passed the rules and the output check before the first is written.
  return { request: rest, memo: { masking, mustStage: type === 'tenant_copy' || undefined } };
}

/** Nothing for a job that is not masked. Under another key, its values would not agree. */
export function maskingOf({ settings, box }: Resources, job: JobRecord): Masking | undefined {
  if (!asksForMasking(job.request)) return undefined;
  if (!job.memo.masking) {
    const message = 'The job was admitted without masking rules. Start it again.';
    throw new Failure('masking_rules_missing', message);
  }
  const { rules, keyFingerprint, sealedUserMap } = job.memo.masking;
  const key = requireKey(settings.maskingKey);
  if (fingerprintOf(key) !== keyFingerprint) {
    throw new Failure(
      'masking_key_changed',
      `The job began under the masking key ${keyFingerprint}, and this worker has ${fingerprintOf(key)}. Give the API and all workers the same TENANTFLOW_MASKING_KEY.`,
    );
  }
  const userMap = sealedUserMap && box.open(sealedUserMap, `job ${job.id}`);
  const userRemap = userMap ? (JSON.parse(userMap) as UserRemap) : undefined;
  return { rules: parseRules(rules), key, userRemap };
}

/** Asked at admission and by the preflights, since the instance may change while a job waits. */
export async function refuseUnmasked(
  sql: Sql,
  { type, targetInstanceId }: Pick<NewJob, 'type' | 'targetInstanceId'>,
  isMasked: () => boolean | Promise<boolean>,
): Promise<void> {
  if (!targetInstanceId) return;
  const { name, requiresMasking } = await getInstance(sql, targetInstanceId);
  if (!requiresMasking || (await isMasked())) return;
  const remedy = isMove(type)
    ? 'A move is never masked. Clone the tenant with mask: true (--mask) instead.'
    : type === 'tenant_import'
      ? 'Import the zip of a dump that was made with mask: true (--mask).'
      : 'Ask again with mask: true (--mask).';
  throw new Conflict('masking_required', `Instance ${name} takes only masked data. ${remedy}`);
}
