// What the names of fields and collections suggest. A name only weighs what the values show.

import { wordsOf } from '../ids/mentions.js';

const SURE_TENANT_NOUNS = setOf('tenant org organization organisation workspace');
const LIKELY_TENANT_NOUNS = setOf(
  'account company team client customer site shop store merchant business realm project ' +
    'community agency school brand space',
);
/** Parse puts `_p_` before a pointer's name. */
const KEY_WORDS = setOf('id code key slug ref uid uuid guid fk by per meta metadata p');
const PEOPLE = setOf('user member people person staff employee login account profile');
const MEMBERSHIPS = setOf('member membership role access seat staff collaborator affiliation');
const LOOK_UPS = setOf(
  'country currency language locale plan role status type category region timezone tag unit tier ' +
    'edition package industry permission feature theme template catalog catalogue cluster',
);
const ACTORS = setOf('by editor modifier assignee approver reviewer inviter');
const HOLDERS = setOf(
  'owner owned author creator member admin manager sender recipient requester reporter uploader',
);
const QUALIFIERS = setOf(
  'active current last latest recent default selected previous former original partner reseller ' +
    'referrer referred related featured starred pinned favorite favourite bookmarked watched visited',
);
const DESCRIPTIONS = setOf('name username title label description text subject body note word');
const SECRETS = setOf('password passwd pwd salt secret otp totp token apikey');

export function setOf(words: string): Set<string> {
  return new Set(words.split(' '));
}

export function hasWord(name: string, words: ReadonlySet<string>): boolean {
  return wordsOf(name).some((word) => words.has(word));
}

/** What a name is about, without the words that only say "this is a key". */
export function subjectOf(name: string): string {
  return [...new Set(wordsOf(name).filter((word) => !KEY_WORDS.has(word)))].join(' ');
}

/** The subject of a path's last step that has one: "org" for `members.org.id`. */
export function lastSubjectOf(path: string): string {
  return path.split('.').map(subjectOf).findLast(Boolean) ?? '';
}

/** 2 for `tenantId`, `orgs` or `version.tenant`, 1 for `accountId`, and 0 for `partnerOrgId`. */
export function tenantLikeness(name: string): 0 | 1 | 2 {
  const subject = lastSubjectOf(name);
  return SURE_TENANT_NOUNS.has(subject) ? 2 : LIKELY_TENANT_NOUNS.has(subject) ? 1 : 0;
}

/** Whether a name ends in a collection's, as `parentPostId` does in `blog_posts`, or shortens it. */
export function isNamedAfter(path: string, collection: string): boolean {
  const word = subjectOf(lastSubjectOf(path)).split(' ').at(-1)!;
  const noun = wordsOf(collection).at(-1) ?? '';
  return word === noun || (word.length >= 3 && word.length <= 4 && noun.startsWith(word));
}

/** Whether one collection is called after another, as `order_items` is after `orders`. */
export function isPartOf(collection: string, whole: string): boolean {
  return wordsOf(collection).some((word) => isNamedAfter(word, whole));
}

/** Whether a field is called like its collection's own id: `id`, `code`, or `orderId` in `orders`. */
export function isOwnId(path: string, collection: string): boolean {
  const isKey = KEY_WORDS.has(wordsOf(path).at(-1) ?? '');
  return isKey && (['', 'public'].includes(subjectOf(path)) || isNamedAfter(path, collection));
}

export function suggestsPeople(collection: string): boolean {
  return PEOPLE.has(wordsOf(collection).at(-1) ?? '');
}

export function suggestsMembership(collection: string): boolean {
  return MEMBERSHIPS.has(wordsOf(collection).at(-1) ?? '');
}

export function suggestsLookUp(collection: string): boolean {
  return LOOK_UPS.has(wordsOf(collection).at(-1) ?? '');
}

/** `createdBy` says who did something to a document, and not whose it is. */
export function suggestsActor(path: string): boolean {
  return wordsOf(path).some(
    (word, index, words) =>
      ACTORS.has(word) && (word !== 'by' || (index > 0 && words[index - 1] !== 'owned')),
  );
}

export function suggestsPerson(path: string): boolean {
  return suggestsActor(path) || hasWord(lastSubjectOf(path), HOLDERS);
}

/** `activeOrgId` and `resellerId` mention a tenant, which need not be the owner. */
export function suggestsMention(path: string): boolean {
  return hasWord(path, QUALIFIERS);
}

/** A user may be called like a tenant's slug, and does not point to it by that. */
export function suggestsDescription(path: string): boolean {
  const words = wordsOf(path.split('.').at(-1)!);
  return DESCRIPTIONS.has(words.at(-1) ?? '') && !words.some(tenantLikeness);
}

export function suggestsSecret(path: string): boolean {
  return (
    hasWord(path, SECRETS) || /\b(api|access|private|license) key\b/.test(wordsOf(path).join(' '))
  );
}

export function some(names: readonly string[], most = 4): string {
  const more = names.length - most;
  return names.slice(0, most).join(', ') + (more > 0 ? ` and ${more} more` : '');
}
