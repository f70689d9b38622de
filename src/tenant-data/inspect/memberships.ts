// Who lists the users? Taking a list of watchers for a membership would put a neighbour's user into
// a dump, so only the most evident listings may give a user a further owner.
import { wordsOf } from '../ids/mentions.js';
import { listingOf, listingsFor, type Candidate, type Context } from './candidates.js';
import type { Link } from './links.js';
import { hasWord, isNamedAfter, setOf, suggestsMembership } from './names.js';
import type { CollectionSummary } from './summary.js';

const MEMBERS = setOf(
  'member membership user staff people team collaborator admin owner guest seat role',
);
const NOT_MEMBERS = setOf(
  'pending invite invited invitation request banned blocked removed former log',
);

export function membershipsOf(users: CollectionSummary, context: Context): Candidate[] {
  const { record, links, sessions } = context;
  const isKeyed = (collection: CollectionSummary): boolean => context.keysOf(collection).length > 0;
  const hasOtherParent = (from: CollectionSummary): boolean =>
    links.some((link) => link.from === from && link.target !== users && link.target !== from);
  const possible = listingsFor(users, context).filter(
    ({ from, field }) =>
      !hasWord(`${from.name}.${field.path}`, NOT_MEMBERS) &&
      !sessions.includes(from) &&
      (from === record || isKeyed(from) || hasOtherParent(from)),
  );

  /** From 3 up it is the tenant's own membership, and below that a team's, or a mere sign of one. */
  const rankOf = ({ from, field }: Link): number => {
    const isNamed = hasWord(field.path, MEMBERS);
    if (from === record) return field.repeats ? 4 + Number(isNamed) : Number(isNamed);
    const words = wordsOf(from.name);
    const joins = words.length === 2 && words.some((word) => isNamedAfter(word, users.name));
    const isOfTenant = words.some((word) => !!record && isNamedAfter(word, record.name));
    if (!field.repeats && (suggestsMembership(from.name) || (joins && isOfTenant)))
      return isKeyed(from) ? 3 + Number(isOfTenant || words.length === 1) / 2 : 2;
    const hasRole = [...from.fields.keys()].some((path) => /(^|\.)roles?(_?ids?)?$/i.test(path));
    return Number(hasRole || (field.repeats && isNamed) || (joins && words[1] === 'user'));
  };
  const ranked = possible.toSorted(
    (a, b) => rankOf(b) - rankOf(a) || a.from.fields.size - b.from.fields.size,
  );
  const best = ranked[0] ? rankOf(ranked[0]) : 0;
  if (isKeyed(users) && best < 3) return [];
  return ranked
    .filter(
      (link) => rankOf(link) > 0 || (best === 0 && (link.from === record || isKeyed(link.from))),
    )
    .map((link) => {
      const rank = rankOf(link);
      const isEvident = rank > 0 && rank === best;
      return { ...listingOf(link), when: isEvident ? 'member' : 'needed' };
    });
}
