// From the evidence to a profile: the tenants, then whose each collection is.
import { profileFrom } from '../profile/profile.js';
import { describeTenants } from './describe-tenants.js';
import { Draft } from './draft.js';
import type { Evidence } from './evidence.js';
import { FreshGuesser } from './guess-fresh.js';
import { KeyGuesser, type Keys } from './guess-keys.js';
import { guessNamespaces, namespacesIn } from './guess-namespaces.js';
import { OwnerGuesser } from './guess-owners.js';
import { guessReferences, linkWhatChanges, warnOfLooseCounters } from './guess-references.js';
import type { Levels } from './guess-tenants.js';
import {
  areSessions,
  findUsers,
  guessSessions,
  guessSignIn,
  guessUserReferences,
  guessUsers,
} from './guess-users.js';
import { codesOf, type Hints } from './levels.js';
import type { Link } from './links.js';
import { ownershipOf, readRecords } from './owners.js';
import { hasLocalIds } from './profile-misfits.js';
import type { Sampler } from './sampler.js';
import { idsOf, type CollectionSummary } from './summary.js';
import { Trials } from './trial.js';
import { warnOfKeysInIds, warnOfMentions, warnOfOtherNames, warnOfUsers } from './unsupported.js';

export async function proposeProfile(
  sampler: Sampler,
  evidence: Evidence,
  levels: Levels,
  { scopeField }: Hints,
): Promise<Draft> {
  const draft = new Draft();
  const record = levels.chosen.record?.collection;
  describeTenants(draft, levels, evidence);
  const recorded = await readRecords(sampler, profileFrom(draft.settings));
  const codes = new Set([...recorded.keys(), ...codesOf(levels.chosen)]);

  const guesser = new KeyGuesser(evidence, levels.chosen, codes, scopeField);
  const keys = new Map(evidence.collections.map((one) => [one, guesser.keysOf(one)]));
  guessNamespaces(draft, namespacesIn(evidence.names, codes), namingSeveral(keys));
  const ownership = ownershipOf(profileFrom(draft.settings), [...codes]);
  const isShared = (name: string): boolean => ownership.claimantsOf(name).length === 0;
  const shared = evidence.collections.filter(({ name }) => isShared(name));

  const outer = levels.outer.flatMap((level) => level.record?.collection ?? []);
  for (const { name } of outer) {
    draft.entryOf(name).nobodys = 'The tenants lie within these, which several of them may share.';
    draft.bar(name);
  }
  const ordinary = shared.filter((one) => one !== record && !outer.includes(one));
  for (const one of shared) {
    const { rules, mentions } = keys.get(one)!;
    if (one === record) draft.entryOf(one.name).rules = rules;
    for (const path of mentions) draft.bar(one.name, path);
  }

  const links = evidence.links.filter(
    ({ isSure, from, target }) => isSure && isShared(from.name) && isShared(target.name),
  );
  const users = findUsers(ordinary);
  const sessions = ordinary.filter(areSessions);
  const trials = new Trials(sampler, draft, shared, [...codes]);
  if (users) draft.settings.users = { collection: users.name };
  await new OwnerGuesser(draft, trials, {
    links,
    record,
    users,
    sessions,
    codes,
    keysOf: (collection) => keys.get(collection)!.rules,
  }).guess(ordinary);

  const owned = shared.filter(({ name }) => draft.isOwned(name));
  if (users && owned.includes(users)) guessUsers(draft, users);
  else if (users) warnOfUsers(draft, users, record);
  const ownedSessions = sessions.filter((one) => owned.includes(one));
  guessSessions(draft, ownedSessions);
  const cloned = owned.filter((one) => !sessions.includes(one));
  guessForClones(draft, cloned, links, codes);

  for (const one of ordinary) {
    if (!sessions.includes(one)) warnOfMentions(draft, one, keys.get(one)!.mentions);
    if (!owned.includes(one)) warnOfKeysInIds(draft, one, codes);
  }
  if (record) warnOfOtherNames(draft, record, evidence.names.filter(isShared));
  return draft;
}

function guessForClones(
  draft: Draft,
  cloned: readonly CollectionSummary[],
  all: readonly Link[],
  codes: ReadonlySet<string>,
): void {
  const links = all.filter(({ from }) => cloned.includes(from));
  const soFar = profileFrom(draft.profile());
  const fresh = new FreshGuesser(draft, links, codes);
  guessUserReferences(draft, cloned, links);
  for (const collection of cloned) {
    guessSignIn(draft, collection);
    fresh.guess(collection);
    if (hasLocalIds(collection, soFar)) guessReferences(draft, collection, links);
  }
  linkWhatChanges(draft, links);
  warnOfLooseCounters(draft, cloned, links);
}

/** The collections whose documents name more than one tenant. */
function namingSeveral(keys: ReadonlyMap<CollectionSummary, Keys>): Set<string> {
  const several = [...keys].filter(([{ fields }, { rules }]) =>
    rules.some(({ rule }) => idsOf(fields.get(rule.path)).length > 1),
  );
  return new Set(several.map(([{ name }]) => name));
}
