// What the names of fields and collections suggest. A name only weighs what the values show.

const SURE_TENANT_NOUNS = setOf('tenant org organization organisation workspace');
const LIKELY_TENANT_NOUNS = setOf(
  'account company team client customer site shop store merchant business realm project',
);
const KEY_WORDS = setOf('id code key slug ref uid uuid by per meta metadata');
const PEOPLE = setOf('user member people person staff employee login account profile');
const LOOK_UPS = setOf(
  'country currency language locale plan role status type category region timezone tag unit',
);
const ACTORS = setOf('by author creator editor assignee approver reviewer');
const SECRETS = setOf('password passwd pwd salt secret otp totp token');

function setOf(words: string): Set<string> {
  return new Set(words.split(' '));
}

/** `orgIDs`, `org_ids` and `org.id` all give "org" and "id". */
export function wordsOf(name: string): string[] {
  const spaced = name.replace(/IDs\b/g, 'Ids').replace(/(\p{Ll})(\p{Lu})/gu, '$1 $2');
  return (spaced.toLowerCase().match(/\p{L}+/gu) ?? []).map((word) =>
    word.replace(/ies$/, 'y').replace(/(ss|us|x|ch)es$|(?<![su])s$/, '$1'),
  );
}

/** What a name is about, without the words that only say "this is a key". */
export function subjectOf(name: string): string {
  return wordsOf(name)
    .filter((word) => !KEY_WORDS.has(word))
    .join(' ');
}

/** 2 for `tenantId` or `orgs`, 1 for `accountId`, and 0 for `partnerOrgId` or `orders`. */
export function tenantLikeness(name: string): 0 | 1 | 2 {
  const subject = subjectOf(name);
  return SURE_TENANT_NOUNS.has(subject) ? 2 : LIKELY_TENANT_NOUNS.has(subject) ? 1 : 0;
}

/** Whether a field is called after a collection, as `parentPostId` is after `blog_posts`. */
export function isNamedAfter(path: string, collection: string): boolean {
  return wordsOf(path).includes(wordsOf(collection).at(-1) ?? '');
}

export function suggestsPeople(collection: string): boolean {
  return PEOPLE.has(wordsOf(collection).at(-1) ?? '');
}

export function suggestsLookUp(collection: string): boolean {
  return LOOK_UPS.has(wordsOf(collection).at(-1) ?? '');
}

/** `createdBy` says who did something to a document, and not whose it is. */
export function suggestsActor(path: string): boolean {
  return wordsOf(path).some((word, index) => ACTORS.has(word) && (word !== 'by' || index > 0));
}

export function suggestsSecret(path: string): boolean {
  const words = wordsOf(path);
  return words.some((word) => SECRETS.has(word)) && words.at(-1) !== 'at';
}

export function some(names: readonly string[], most = 4): string {
  const more = names.length - most;
  return names.slice(0, most).join(', ') + (more > 0 ? ` and ${more} more` : '');
}
