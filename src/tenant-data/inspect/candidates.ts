// The links and listings that could say whose a collection's documents are, the likeliest first.
import { textOf } from '../../bson/edit.js';
import type { RawValue } from '../../bson/walker.js';
import { groupBy } from '../../runtime/group-by.js';
import { isLongKey } from '../ids/generated.js';
import type { Finding, Rule } from './draft.js';
import { classesAt } from './guess-keys.js';
import { namingOf, type Link } from './links.js';
import {
  hasWord,
  isPartOf,
  lastSubjectOf,
  setOf,
  suggestsActor,
  suggestsLookUp,
  suggestsMention,
  suggestsPerson,
} from './names.js';
import { idsOf, fractionOf, type CollectionSummary } from './summary.js';

const PERSONAL = setOf('lock locked preference pref bookmark favorite favourite');
const VERSIONS = setOf('version revision history draft snapshot');

export interface Candidate extends Finding {
  /**
   * When it is taken. `needed`: if it gives a document an owner, or one in place of several.
   * `member`: also if it gives a document a further owner.
   */
  when: 'always' | 'needed' | 'member';
}

export interface Context {
  /** The sure ones, between collections that tenants share. */
  links: readonly Link[];
  record?: CollectionSummary;
  users?: CollectionSummary;
  sessions: readonly CollectionSummary[];
  codes: ReadonlySet<string>;
  keysOf(collection: CollectionSummary): readonly Finding[];
}

export function linksFor(from: CollectionSummary, context: Context): Candidate[] {
  const { users } = context;
  const keys = context.keysOf(from).map(({ rule }) => rule.path);
  const links = context.links
    .filter((link) => link.from === from && link.target !== from)
    .filter(({ field }) => !keys.some((key) => `${field.path}.`.startsWith(`${key}.`)));
  const isToUser = ({ target }: Link): boolean => target === users;
  const isUsersOwn = keys.length === 0 && links.some(isToUser);
  // A lock or a preference is its user's, unless it is about something that has an owner.
  const isPersonal =
    isUsersOwn &&
    (hasWord(from.name, PERSONAL) || links.some((link) => isToUser(link) && link.group.labelPath));

  const mayOwn = (link: Link): boolean => {
    const { path } = link.field;
    if (isUsersOwn && context.sessions.includes(from))
      return isToUser(link) && !suggestsActor(path);
    if (suggestsActor(path)) return isPersonal && isToUser(link);
    if (suggestsMention(path)) return isUsersOwn || (from === users && keys.length === 0);
    // Beside documents with a key, those without are mostly meant for all, whoever wrote them.
    const isForAll = keys.length > 0 || suggestsLookUp(from.name);
    return !isForAll || (namingOf(link) >= 2 && !suggestsPerson(path)) || isToOriginal(link);
  };
  const isToOriginal = ({ field, target }: Link): boolean =>
    target !== users &&
    target !== context.record &&
    !field.repeats &&
    (lastSubjectOf(field.path) === 'parent' ||
      (hasWord(from.name, VERSIONS) && isPartOf(from.name, target.name)));

  const groups = groupBy(links.filter(mayOwn), (link) =>
    JSON.stringify([link.field.path, link.key, conditionOf(link)]),
  );
  const likenessOf = (group: readonly Link[]): number => {
    const [link] = group as [Link];
    const { field, target } = link;
    const signs =
      Number(namingOf(link) >= 2) + Number(isPartOf(from.name, target.name) || isToOriginal(link));
    const misfits =
      Number(field.repeats) +
      Number(suggestsMention(field.path)) +
      Number(suggestsLookUp(target.name));
    // A user may be in several tenants, so any other parent says more.
    return 3 * fractionOf(from, field) + signs - 2 * misfits - 20 * Number(group.every(isToUser));
  };
  return [...groups.values()]
    .sort((a, b) => likenessOf(b) - likenessOf(a))
    .map((group): Candidate => {
      // With its link, a clone cannot add a version to a document that has gone to a neighbour.
      const isSure =
        keys.length > 0 ? group.every(isToOriginal) : isPersonal && group.every(isToUser);
      return { ...linkOf(group), when: isSure ? 'always' : 'needed' };
    });
}

/** The listings by which a collection that points to no tenant could be owned. */
export function listingsFor(target: CollectionSummary, { links }: Context): Link[] {
  return links.filter(
    (link) =>
      link.target === target &&
      link.from !== target &&
      !suggestsActor(link.field.path) &&
      !conditionOf(link),
  );
}

/** Roles are mostly for all, but not if they are called `admin_KEY`. */
export function seemsCatalogue({ name, fields }: CollectionSummary, { codes }: Context): boolean {
  const keys = [...codes].filter(isLongKey);
  const holdsKey = (id: RawValue): boolean => keys.some((key) => textOf(id)?.includes(key));
  return suggestsLookUp(name) && ![...fields.values()].some((one) => idsOf(one).some(holdsKey));
}

export function listingOf(link: Link): Finding {
  const { from, field, target, found, group } = link;
  return {
    rule: { listedBy: from.name, ...commonOf([link]) },
    evidence: `${found.size} of ${group.ids.size} values tried of ${from.name}.${field.path} are in ${target.name}.`,
  };
}

export function linkOf(links: readonly Link[]): Finding {
  const [{ from, field }] = links as [Link];
  const to = [...new Set(links.map(({ target }) => target.name))];
  const found = links.reduce((sum, link) => sum + link.found.size, 0);
  const groups = new Set(links.map(({ group }) => group));
  const tried = [...groups].reduce((sum, { ids }) => sum + ids.size, 0);
  const { path, ...common } = commonOf(links);
  return {
    rule: { path, to, ...common, when: conditionOf(links[0]!) },
    evidence: `In ${field.documents} of ${from.sampled} sampled documents. ${found} of ${tried} values tried were found there.`,
  };
}

function commonOf(links: readonly Link[]): Rule {
  const [{ field, key }] = links as [Link];
  const labels = links.map(({ group }) => group.label);
  const targets = links.map(({ target }) => target.name);
  const classes = classesAt(field, targets)?.filter((one) => labels.includes(one));
  return {
    path: field.path,
    key: key === '_id' ? undefined : key,
    as: field.isNested ? 'nested' : undefined,
    class: classes?.[0] ? classes : undefined,
  };
}

/** A counter means nothing without the field that names its collection. */
export function conditionOf({ group: { label, labelPath }, isLong }: Link): Rule['when'] {
  return labelPath && !isLong ? { [labelPath]: label! } : undefined;
}
