import { equalityKey, valuesAt } from '../../bson/identity.js';
import { toRawValue } from '../mongo/driver-values.js';
import type { Condition } from './entries.js';

/** Whether a document meets a condition of the profile, such as `users.active`. */
export function meets(document: Buffer, condition: Condition): boolean {
  return Object.entries(condition).every(([path, wanted]) => {
    const accepted = [wanted].flat().map((value) => equalityKey(toRawValue(value)));
    return valuesAt(document, path).some((value) => accepted.includes(equalityKey(value)));
  });
}
