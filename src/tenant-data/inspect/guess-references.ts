// A slug or a counter cannot be recognised by value, so a clone follows it only where it is told to.
import { wordsOf } from '../ids/mentions.js';
import { conditionOf, linkOf } from './candidates.js';
import type { Draft } from './draft.js';
import { isNumber, type Link } from './links.js';
import { isOwnId, some } from './names.js';
import { idsOf, type CollectionSummary } from './summary.js';

/** For a collection that has such ids. `links` are those from collections that tenants own. */
export function guessReferences(
  draft: Draft,
  collection: CollectionSummary,
  links: readonly Link[],
): void {
  const { name } = collection;
  const pointers = links
    .filter((link) => link.target === collection && link.key === '_id' && !conditionOf(link))
    .filter(({ from, field }) => !draft.hasRuleAt(from.name, field.path))
    .map(({ from, field }) => `${from.name}.${field.path}`);
  draft.settings.references = { ...draft.settings.references, [name]: [...new Set(pointers)] };
  draft.explain(
    `references.${name}`,
    some(pointers, 8) || 'none',
    'Its ids are slugs or counters, which a clone follows only here and in links. Add any field that is missing.',
  );
}

/** What `references` cannot say becomes a link: a pointer to a fresh value, or to one of several collections. */
export function linkWhatChanges(draft: Draft, links: readonly Link[]): void {
  for (const link of links) {
    const { from, field, target, key, isLong } = link;
    const when = conditionOf(link);
    const isFresh =
      draft.isOwned(target.name) &&
      draft.entryOf(target.name).fresh?.some(({ path }) => path === key);
    const isCounter = when && key === '_id' && draft.settings.references?.[target.name];
    const isLinked = draft
      .rulesOf(from.name)
      .some(
        (rule) => rule.path === field.path && JSON.stringify(rule.when) === JSON.stringify(when),
      );
    const isListed = draft
      .rulesOf(target.name)
      .some((rule) => rule.listedBy === from.name && rule.path === field.path);
    if (isLong || !(isFresh || isCounter) || isLinked || isListed) continue;

    const finding = {
      ...linkOf([link]),
      evidence: 'A clone changes the values that it points to, and follows them by this link.',
    };
    if (draft.tryRules(from.name, [...draft.entryOf(from.name).rules, finding])) continue;
    const message = `"${from.name}.${field.path}" points to ${target.name}.${key}, which a clone changes. No rule can follow that without a circle, so in a clone it keeps the old value.`;
    draft.warn('unfollowed_reference', message);
  }
}

/** A counter matches anything, so with no name to go by a reference to one cannot be placed. */
export function warnOfLooseCounters(
  draft: Draft,
  cloned: readonly CollectionSummary[],
  links: readonly Link[],
): void {
  const hasCounters = cloned.some(
    ({ name, fields }) =>
      draft.settings.references?.[name] && idsOf(fields.get('_id')).some(isNumber),
  );
  const placed = new Set(links.map(({ field }) => field));
  const loose = cloned.flatMap(({ name, fields }) =>
    [...fields.values()]
      .filter((field) => !placed.has(field) && idsOf(field).some(isNumber))
      .filter(
        ({ path }) =>
          wordsOf(path).at(-1) === 'id' && !isOwnId(path, name) && !draft.hasRuleAt(name, path),
      )
      .map(({ path }) => `${name}.${path}`),
  );
  if (!hasCounters || loose.length === 0) return;
  const message = `It is not clear what the numbers in ${some(loose, 8)} point to, so a clone keeps them. If they are ids of a tenant's documents, add them to "references".`;
  draft.warn('unfollowed_reference', message);
}
