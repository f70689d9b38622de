// Masking is a wrapper round a live source. Whatever stages, packs, plans or writes the tenant
// reads it through here, and so never holds a real value.
import type { DumpMetadata } from '../../../archive/dump.js';
import type { Warning } from '../../../report.js';
import { Refusal } from '../../../runtime/errors.js';
import { isObjectIdText, isUuidText } from '../../ids/forms.js';
import type { TenantDatabase } from '../../mongo/database.js';
import { withRetries } from '../../mongo/retries.js';
import { relationsOf, endsOf } from '../../ownership/links.js';
import type { UserRemap } from '../../plan/request.js';
import { foldAddress } from '../../plan/users.js';
import { liveSource, type LiveChoice } from '../../read/live-source.js';
import { storedIn, type LiveSource, type SourceCollection } from '../../read/source.js';
import type { Work } from '../../work/work.js';
import { compileRules } from './compile.js';
import { maskedDefinition } from './definitions.js';
import { discreetAccounting, discreetly } from './discretion.js';
import { fingerprintOf, tenantKeyOf } from './key.js';
import type { Tools } from './masker.js';
import { loadNames, NO_NAMES } from './names.js';
import { OutputCheck } from './output-check.js';
import { People } from './people.js';
import { MaskingReader } from './reader.js';
import { invalidEntry, type MaskingRules } from './rules.js';
import { SealedParts } from './sealed-parts.js';
import { withTallies } from './tally.js';
import type { PathNode } from './tree.js';
import { ValueMasker } from './values.js';

export interface Masking {
  rules: MaskingRules;
  key: Buffer;
  /** Keyed by real addresses. */
  userRemap?: UserRemap;
}

/** The tenant as it is to leave its database: masked, if `masking` is given. */
export function sourceToCarry(
  database: TenantDatabase,
  code: string,
  { masking, ...choice }: LiveChoice & { masking?: Masking },
  work: Work,
): Promise<LiveSource> {
  const open = (): Promise<LiveSource> => liveSource(database, code, choice, work);
  return masking ? masked(open, masking, work) : open();
}

/** What the rule `email` makes of addresses that are kept outside the database. */
export function addressMasker(
  { rules, key, userRemap }: Masking,
  code: string,
): (address: string) => string {
  const { mapped } = new People({ users: null }, userRemap);
  const settings = { key: tenantKeyOf(key, code), domain: rules.domain, names: NO_NAMES, mapped };
  const values = new ValueMasker(settings);
  const fallback = userRemap?.default?.trim();
  return (address) =>
    fallback && !mapped.has(foldAddress(address)) ? fallback : values.maskText('email', address)!;
}

function masked(
  open: () => Promise<LiveSource>,
  masking: Masking,
  work: Work,
): Promise<LiveSource> {
  return discreetly(async () => {
    const real = await open();
    const trees = compileRules(masking.rules, storedIn(real), real.ownership);
    const tools = await toolsFor(real, trees, masking, work);
    const reader = new MaskingReader(real, trees, tools, work);
    const warnings = [...real.warnings, ...checkUserMap(real, trees, tools.people, masking)];
    const skipped = [...real.skipped];
    const parts = new SealedParts(masking.key);
    const collections = real.collections.flatMap((one): SourceCollection[] => {
      const definition = maskedDefinition(one, trees, tools, warnings);
      // Field by field, so that no other way to the real documents comes along.
      const { name, type, claim, documents } = one;
      if (!definition) skipped.push({ name, reason: 'a view that cannot be masked' });
      if (!definition) return [];
      const access: Pick<SourceCollection, 'read' | 'cut' | 'isOwnerless'> = {
        read: (hints) =>
          reader.read(one, { ...hints, part: hints?.part && parts.open(hints.part) }),
        cut: one.cut && (async (work) => (await one.cut!(work))?.map((part) => parts.seal(part))),
        isOwnerless: one.isOwnerless?.bind(one),
      };
      return [{ name, type, claim, documents, ...definition, ...access }];
    });

    const source: LiveSource = {
      ...real,
      collections,
      skipped,
      warnings,
      metadata: maskedMetadata(real, masking, tools.people),
      changesIds: [...trees.values()].some(changesIds),
      reopen: () => masked(() => real.reopen(), masking, work),
      account: () => discreetAccounting(real, tools.people),
      carriedAmong: (collection, documents) =>
        discreetly(async () =>
          reader.maskAll(collection, await real.carriedAmong(collection, documents)),
        ),
      async checkMasking() {
        const counted = withTallies(source.metadata, await reader.readAll());
        source.metadata = counted.metadata;
        source.warnings = [...warnings, ...counted.warnings];
      },
    };
    return source;
  });
}

async function toolsFor(
  { ownership, tenantData, snapshot, collections, code }: LiveSource,
  trees: ReadonlyMap<string, PathNode>,
  { rules, key, userRemap }: Masking,
  work: Work,
): Promise<Tools> {
  const people = new People(ownership.profile, userRemap);
  // Also where the job leaves the users out: other collections hold their addresses.
  const users = tenantData.collections.find(({ claim }) => claim.role === 'users');
  await withRetries(work, async () => {
    for await (const batch of users ? tenantData.read(users, { snapshot, ignoresLimit: true }) : [])
      for (const user of batch) people.add(user);
  });
  const nodes = [...trees.values()].flatMap((tree) => tree.all());
  const names = nodes.some(({ rule }) => rule === 'name') ? await loadNames() : NO_NAMES;
  const { domain } = rules;
  const pointers = collections.flatMap(relationsOf).map((relation) => endsOf(relation).from);
  return {
    key: ownership.key,
    people,
    values: new ValueMasker({ key: tenantKeyOf(key, code), domain, names, mapped: people.mapped }),
    check: new OutputCheck(domain, people),
    classes: new Set(pointers.flatMap(({ pointsTo }) => pointsTo?.classes ?? [])),
  };
}

function checkUserMap(
  { ownership: { profile } }: LiveSource,
  trees: ReadonlyMap<string, PathNode>,
  people: People,
  { userRemap }: Masking,
): Warning[] {
  if (people.mapped.size === 0 && !userRemap?.default) return [];
  const { collection = '', email = '' } = profile.users ?? {};
  const rule = trees.get(collection)?.at(email)?.rule;
  if (rule && rule !== 'email' && rule !== 'keep')
    throw invalidEntry(collection, email, 'with a user map, its rule must be "email".');
  if (people.isAnyMapped) return [];
  const message =
    'The user map names none of the tenant\'s users, so nobody could sign in. Key it by their real addresses, and check "users" in the tenancy profile.';
  if (profile.version === 2) throw new Refusal('user_map_unmatched', message);
  return [{ code: 'user_map_unmatched', message }];
}

/** The tenant's name is often a person's, and a profile may name a user who is to be kept. */
function maskedMetadata(
  { metadata, code }: LiveSource,
  { key }: Masking,
  { mapped }: People,
): DumpMetadata {
  const { tenantId = code } = metadata;
  const profile = metadata.profile as { users?: { keep?: unknown } } | undefined;
  return {
    ...metadata,
    tenantId: isObjectIdText(tenantId) || isUuidText(tenantId) ? tenantId : code,
    tenantName: code,
    profile: profile?.users?.keep ? { ...profile, users: { ...profile.users, keep: {} } } : profile,
    masking: {
      keyFingerprint: fingerprintOf(key),
      values: {},
      mappedTo: [...new Set(mapped.values())],
    },
  };
}

function changesIds(tree: PathNode): boolean {
  const ids = tree.all().filter(({ role }) => role === 'id');
  return ids.some((id) =>
    id.all().some(({ rule = 'keep', keyEntry }) => (keyEntry?.rule ?? rule) !== 'keep'),
  );
}
