import { Option } from 'commander';
import { Refusal } from '../runtime/errors.js';

/** It only collects, since commander would quote a bad argument, and a value may be a secret. */
export function setOption(): Option {
  return new Option(
    '--set <collection.path=value>',
    'give a field this value in the new tenant (may be repeated)',
  ).argParser((entry, earlier: string[] = []) => [...earlier, entry]);
}

export function valuesToSet(entries: string[] | undefined): Record<string, string> | undefined {
  if (!entries) return undefined;
  const values: Record<string, string> = {};
  for (const entry of entries) {
    const [, field, value] = /^([^=.][^=]*\.[^=]+)=(.*)$/s.exec(entry) ?? [];
    if (field === undefined || value === undefined) {
      throw new Refusal(
        'invalid_set',
        '--set takes COLLECTION.PATH=VALUE, such as organization.slug=acme-test.',
      );
    }
    if (field in values) throw new Refusal('invalid_set', `--set gives ${field} twice.`);
    values[field] = value;
  }
  return values;
}
