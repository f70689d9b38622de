// The source's users as they really are: what the output is searched for, and whom the map names.
// Like an import's plan, it holds a few hundred bytes for each user.
import { fieldsOf, textOf } from '../../../bson/edit.js';
import { addressesOf } from '../../ownership/membership.js';
import type { UserRemap } from '../../plan/request.js';
import { addressMapper, foldAddress } from '../../plan/users.js';
import type { Profile } from '../../profile/profile.js';

const NAME_FIELD = /name$|^login$|^handle$|^nick/i;
/** Mailboxes and accounts that are called like fields. */
const NOBODYS = new Set(
  (
    'admin administrator owner member user guest editor viewer writer author manager support sales ' +
    'billing info contact office team test dev root system service api mail email name the and von van min max'
  ).split(' '),
);

export class People {
  /** Folded. */
  readonly addresses = new Set<string>();
  /** What becomes of the addresses that the user map covers, by their folded form. */
  readonly mapped = new Map<string, string>();
  /** Whether the user map covers any user. */
  isAnyMapped = false;
  private readonly words = new Set<string>();
  private readonly named: Map<string, string>;

  constructor(
    private readonly profile: Pick<Profile, 'users'>,
    private readonly remap: UserRemap = {},
  ) {
    const mapAddress = addressMapper(remap);
    const named = Object.keys(remap.users ?? {}).filter(foldAddress);
    this.named = new Map(named.map((from) => [foldAddress(from), mapAddress(from)]));
    for (const [from, to] of this.named) this.mapped.set(from, to);
  }

  add(user: Buffer): void {
    const addresses = addressesOf(user, this.profile).map(foldAddress).filter(Boolean);
    const to =
      addresses.map((one) => this.named.get(one)).find(Boolean) ?? this.remap.default?.trim();
    for (const address of addresses) {
      this.addresses.add(address);
      this.addWords(address.split('@')[0]!);
      if (to) this.mapped.set(address, to);
      if (to) this.isAnyMapped = true;
    }
    for (const [key, value] of fieldsOf(user))
      if (NAME_FIELD.test(key)) this.addWords(textOf(value)?.toLowerCase() ?? '');
  }

  /** Whether some user goes by this word: as a name, a login, or before the `@`. */
  goBy(word: string): boolean {
    return this.words.has(word.toLowerCase());
  }

  private addWords(text: string): void {
    for (const word of [text, text.replace(/\s+/g, ''), ...text.split(/[\s.]+/, 5)])
      if (word.length > 2 && word.length <= 64 && !NOBODYS.has(word)) this.words.add(word);
  }
}
