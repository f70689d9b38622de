import { textOf } from '../../bson/edit.js';
import { valuesAt } from '../../bson/identity.js';
import type { Profile } from '../profile/profile.js';

/** A user's addresses, which may stand in a list. The first is the one that the user goes by. */
export function addressesOf(user: Buffer, { users }: Profile): string[] {
  return users ? valuesAt(user, users.email).flatMap((value) => textOf(value) ?? []) : [];
}
