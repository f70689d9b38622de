import { APP_VERSION, type MigrationDescription } from '../client/evolution.js';

/** Part by part, as numbers: 3.9 is below 3.10, and 3.10 equals 3.10.0. */
export function isBelow(version: string, other: string): boolean {
  const [left, right] = [partsOf(version), partsOf(other)];
  for (let at = 0; at < Math.max(left.length, right.length); at++) {
    const difference = (left[at] ?? 0n) - (right[at] ?? 0n);
    if (difference !== 0n) return difference < 0n;
  }
  return false;
}

/** Where an instance stands to a migration. One with no readable version has not reached it. */
export function standingAt(
  appVersion: string | null,
  { introduced, deprecated }: Pick<MigrationDescription, 'introduced' | 'deprecated'>,
): 'before' | 'within' | 'past' {
  if (!appVersion || !APP_VERSION.test(appVersion) || isBelow(appVersion, introduced)) {
    return 'before';
  }
  return deprecated === null || isBelow(appVersion, deprecated) ? 'within' : 'past';
}

function partsOf(version: string): bigint[] {
  return (APP_VERSION.exec(version)?.[1] ?? '0').split('.').map(BigInt);
}
