// Anyone who can open the Web UI can send any signal or update, with any payload. A handler that
// throws stalls its run for good, so each payload is checked here first.
import { ApplicationFailure, log, patched } from '@temporalio/workflow';
import type { Counts } from '../client/job.js';
import type { Decision } from '../client/temporal.js';

const LONGEST_NAME = 200;
const LONGEST_REASON = 2000;
const LATEST_DEADLINE_MS = 400 * 24 * 3_600_000;

type Fields = Record<string, unknown>;

function isObject(value: unknown): value is Fields {
  return typeof value === 'object' && Object.prototype.toString.call(value) === '[object Object]';
}

function hasOnly(value: unknown, ...fields: string[]): value is Fields {
  return isObject(value) && Object.keys(value).every((field) => fields.includes(field));
}

function isText(value: unknown, longest: number): value is string {
  return typeof value === 'string' && value.trim().length <= longest && value.length <= 2 * longest;
}

function isCount(value: unknown): value is number {
  return typeof value === 'number' && value >= 0 && value <= Number.MAX_SAFE_INTEGER;
}

/** For a signal that takes nothing, or only these flags. Earlier releases obeyed whatever it held. */
export function isObeyed(signal: string, sent: unknown, ...flags: string[]): boolean {
  if (sent === undefined || sent === null || sent === '') return true;
  if (hasOnly(sent, ...flags) && Object.values(sent).every((flag) => typeof flag === 'boolean')) {
    return true;
  }
  if (!patched('ignore-bad-signals')) return true;
  log.warn(`Ignored the signal ${signal}. Send it without a payload`);
  return false;
}

/** Only the end of a job brings 100. */
export function progressIn(
  sent: unknown,
  runningStep: string | null,
): { progress: number; counts: Counts } | undefined {
  if (!isObject(sent) || sent.step !== runningStep || !isObject(sent.counts)) return undefined;
  const { progress } = sent;
  const { phase, documents, totalDocuments } = sent.counts;
  if (!isCount(progress) || !Number.isInteger(progress) || progress > 99) return undefined;
  if (!isText(phase, LONGEST_NAME) || !isCount(documents)) return undefined;
  if (totalDocuments !== undefined && !isCount(totalDocuments)) return undefined;
  return { progress, counts: { phase, documents, totalDocuments } };
}

export function deadlineIn(sent: unknown): number | undefined {
  const deadline = isObject(sent) ? sent.deadline : undefined;
  return isCount(deadline) && deadline < Date.now() + LATEST_DEADLINE_MS ? deadline : undefined;
}

/** An update that this refuses leaves nothing in the history. */
export function checkDecision(sent: Decision): void {
  const isDecision =
    hasOnly(sent, 'approver', 'reason') &&
    isText(sent.approver, LONGEST_NAME) &&
    (sent.reason === undefined || isText(sent.reason, LONGEST_REASON));
  if (isDecision) return;
  throw ApplicationFailure.nonRetryable(
    `Send {"approver": NAME}, and if you like a "reason" of up to ${LONGEST_REASON} characters.`,
    'invalid_request',
  );
}
