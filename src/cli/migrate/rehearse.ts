import { writeFile } from 'node:fs/promises';
import { z } from 'zod';
import { LATENCY_LIMIT_MS, LEAST_OPERATIONS, paceChanges } from '../../client/evolution.js';
import { interruption } from '../../dev/interruption.js';
import type { Second } from '../../evolution/rehearsal/load.js';
import { rehearse as run } from '../../evolution/rehearsal/rehearse.js';
import { subjectOf } from '../../evolution/rehearsal/subjects.js';
import { validate } from '../../jobs/validate.js';
import { Refusal } from '../../runtime/errors.js';
import { loadProfile } from '../../tenant-data/profile/parse.js';
import { printable } from '../../terminal/text.js';
import { exit } from './exit.js';

interface Options {
  copy: string;
  tenant?: string[];
  table?: string;
  key: string;
  collection?: string;
  batchSize?: number;
  intervalMs?: number;
  rate: number;
  profile?: string;
  report?: string;
}

const HEAD = ['Second', 'Phase', 'Operations', 'Median ms', 'p99 ms', 'Peak ms'];

export async function rehearse(file: string, options: Options): Promise<void> {
  const { rate, ...pace } = validate(
    z.object({ ...paceChanges.shape, rate: z.int().min(2).max(10_000) }),
    options,
  );
  const subject = await subjectOf(file, { ...options, tenants: options.tenant ?? [], pace });
  const { firstError, ...report } = await run(subject, {
    copy: options.copy.trimStart().startsWith('{') ? settingsIn(options.copy) : options.copy,
    profile: await loadProfile(options.profile),
    perSecond: rate,
    signal: interruption(),
    onSecond: print,
  });

  const { passed, peakMs, operations, errors } = report;
  if (firstError) console.log(printable(`${errors} operation(s) failed. The first: ${firstError}`));
  console.log(
    `${passed ? 'Passed' : 'Failed'}: the peak of ${operations} operations was ${peakMs} ms. ` +
      `It must stay under ${LATENCY_LIMIT_MS} ms.`,
  );
  if (operations < LEAST_OPERATIONS) {
    console.log(
      `It needs ${LEAST_OPERATIONS} operations at least. Raise --rate, or use more data.`,
    );
  }
  if (options.report) await writeFile(options.report, `${JSON.stringify(report, null, 2)}\n`);
  await exit(passed ? 0 : 1);
}

function print({ second, phase, operations, medianMs, p99Ms, peakMs }: Second): void {
  const row = (cells: (string | number)[]): string =>
    cells.map((cell) => `${cell}`.padStart(11)).join('');
  const times = [medianMs, p99Ms, peakMs].map((ms) =>
    operations > 0 ? ms.toFixed(1) : 'no answer',
  );
  if (second === 1) console.log(row(HEAD));
  console.log(row([second, phase, operations, ...times]));
}

function settingsIn(json: string): Record<string, unknown> {
  try {
    return JSON.parse(json) as Record<string, unknown>;
  } catch {
    // The parser's own message may quote a password.
    throw new Refusal('invalid_service', '--copy begins with "{", but is not valid JSON.');
  }
}
