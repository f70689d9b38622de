// An inspection looks at a database twice, and only reads. The first look learns its fields and
// what points to what, and from that a profile is proposed. The second applies the profile, through
// the same ownership rules as a job, so its figures show what jobs would really do.
import type { Warning } from '../../report.js';
import type { TenantDatabase } from '../database.js';
import { listCollections, requireCollections, type ListedCollection } from '../mongo/catalog.js';
import type { Profile } from '../profile/profile.js';
import type { Work } from '../work.js';
import { codesHeldBy, scopePathOf } from './guess-key.js';
import type { Inspection, TenantSize, Uncovered } from './inspection.js';
import { findLinks } from './links.js';
import { some, suggestsPeople, tenantLikeness } from './names.js';
import { MOST_TENANTS, Owners, ownershipOf, recordCodes } from './owners.js';
import { profileDoubts } from './profile-doubts.js';
import { proposeProfile, type Evidence } from './propose.js';
import { Sampler, type SampleLimits } from './sampler.js';
import { summarise, type CollectionSummary } from './summary.js';
import { survey, type Survey } from './survey.js';

/** Summaries are kept in memory, and a database may have collections for each tenant. */
const MOST_SUMMARIES = 300;

export interface InspectOptions extends SampleLimits {
  /** The profile to check. Without one, one is proposed. */
  profile?: Profile;
  /** A field that is known to name the tenant, for the proposal to start from. */
  scopeField?: string;
}

type Findings = Omit<Inspection, 'database' | 'sampleSize' | 'profile' | 'guesses' | 'unread'>;

export async function inspectDatabase(
  database: TenantDatabase,
  options: InspectOptions,
  work: Work,
): Promise<Inspection> {
  const sampler = new Sampler(database.db, options, work.signal);
  const anyOwnership = ownershipOf(database.profile, [], []);
  const listed = (await listCollections(database.db)).filter(
    (collection) => anyOwnership.claimOn(collection).kind !== 'internal',
  );
  requireCollections(database.db, listed);

  const { evidence, warnings } = await firstLook(sampler, listed, work);
  const proposed = options.profile
    ? { value: options.profile, guesses: [], warnings: [] }
    : await proposeProfile(sampler, evidence, options.scopeField);
  const profile = proposed.value;
  const findings = profile ? await secondLook(sampler, profile, listed, evidence, work) : nothing();
  return {
    database: database.name,
    sampleSize: options.sampleSize,
    profile,
    guesses: proposed.guesses,
    ...findings,
    warnings: [...warnings, ...proposed.warnings, ...findings.warnings],
    unread: sampler.unread,
  };
}

async function firstLook(
  sampler: Sampler,
  listed: readonly ListedCollection[],
  work: Work,
): Promise<{ evidence: Evidence; warnings: Warning[] }> {
  const names = listed.map(({ name }) => name);
  const filled: { collection: ListedCollection; documents: number; rank: number }[] = [];
  for (const collection of listed) {
    const { name, type } = collection;
    const isChunks = name.endsWith('.chunks') && names.includes(name.replace(/chunks$/, 'files'));
    if (type === 'view' || isChunks) continue;
    const documents = await sampler.attempt(name, () => sampler.count(name));
    const rank = tenantLikeness(name) + Number(suggestsPeople(name));
    if (documents) filled.push({ collection, documents, rank });
  }
  const chosen = filled
    .sort((a, b) => b.rank - a.rank || b.documents - a.documents)
    .slice(0, MOST_SUMMARIES);

  work.log('info', `Sampling ${chosen.length} collections of "${sampler.db.databaseName}".`);
  const collections: CollectionSummary[] = [];
  for (const { collection, documents } of chosen) {
    work.log('debug', `Sampling ${collection.name}.`);
    const read = (): Promise<CollectionSummary> => summarise(sampler, collection, documents);
    const summary = await sampler.attempt(collection.name, read);
    if (summary?.sampled) collections.push(summary);
  }
  work.log('info', 'Looking for references between them.');
  const evidence = { names, collections, links: await findLinks(sampler, collections) };
  const message = `Fields and references were learnt from ${chosen.length} of ${filled.length} collections: the largest, and those with telling names.`;
  const isPart = chosen.length < filled.length;
  return { evidence, warnings: isPart ? [{ code: 'many_collections', message }] : [] };
}

async function secondLook(
  sampler: Sampler,
  profile: Profile,
  listed: readonly ListedCollection[],
  evidence: Evidence,
  work: Work,
): Promise<Findings> {
  work.log('info', 'Finding out whose the documents are.');
  const recorded = profile.tenantRecord ? await recordCodes(sampler, profile.tenantRecord) : [];
  const known = recorded.length > 0 ? recorded : sampledCodes(profile, evidence);
  const owners = new Owners(sampler, profile, known, listed);

  const findings = nothing();
  const tenants = new Map(recorded.map((code) => [code, { documents: 0, bytes: 0 }]));
  const mislabelled: string[] = [];
  for (const holding of owners.holdings.values()) {
    if (holding.type === 'view') continue;
    work.log('debug', `Surveying ${holding.name}.`);
    const read = (): Promise<Survey> => survey(sampler, owners, holding, evidence.links);
    const found = await sampler.attempt(holding.name, read);
    if (!found) continue;
    findings.collections.push(found.collection);
    findings.crossReferences.push(...found.crossReferences);
    findings.missingIndexes.push(...found.missingIndexes);
    if (found.mislabelled > 0) mislabelled.push(holding.name);
    for (const [code, size] of found.sizes) {
      if (!tenants.has(code) && tenants.size >= MOST_TENANTS) continue;
      const { documents = 0, bytes = 0 } = tenants.get(code) ?? {};
      tenants.set(code, { documents: documents + size.documents, bytes: bytes + size.bytes });
    }
  }

  // A tenant that a sample has missed may still own some of that collection.
  const estimated = findings.collections.some((one) => one.estimated && one.rule !== 'excluded');
  findings.tenants = [...tenants]
    .map(([code, size]): TenantSize => ({ code, ...size, estimated }))
    .sort((a, b) => b.bytes - a.bytes || a.code.localeCompare(b.code));
  findings.uncovered = uncoveredOf(findings, evidence);
  findings.warnings = profileDoubts(owners, evidence, findings, new Set(recorded));
  if (mislabelled.length > 0) {
    const message = `In ${some(mislabelled, 8)}, some scope fields hold what is no ${profile.keyType} key of a tenant. Jobs take such a value for another tenant's, and so never erase those documents.`;
    findings.warnings.push({ code: 'unusable_key', message });
  }
  if (tenants.size >= MOST_TENANTS) {
    const message = `Only the first ${MOST_TENANTS} tenants are listed.`;
    findings.warnings.push({ code: 'many_tenants', message });
  }
  return findings;
}

/** With no tenant records, a code is known by being in a scope field. */
function sampledCodes({ scope }: Profile, { collections }: Evidence): string[] {
  return collections.flatMap((from) =>
    [...from.fields.values()].flatMap((field) => {
      const path = scopePathOf({ from, field });
      if (scope.map.includes(path)) return codesHeldBy(field, 'mapKey');
      return [...scope.scalar, ...scope.array].includes(path) ? codesHeldBy(field, 'value') : [];
    }),
  );
}

function uncoveredOf({ collections }: Findings, { links }: Evidence): Uncovered[] {
  const rules = new Map(collections.map(({ name, rule }) => [name, rule]));
  return collections
    .filter(({ rule, documents }) => rule === 'none' && documents > 0)
    .map(({ name, documents }) => ({
      name,
      documents,
      pointsTo: links
        .filter(({ from, target }) => from.name === name && rules.get(target.name) !== 'none')
        .filter(({ key, target }) => key === '_id' || rules.get(target.name) === 'tenantRecord')
        .map(({ field, target }) => ({ field: field.path, collection: target.name })),
    }));
}

function nothing(): Findings {
  const lists = { uncovered: [], crossReferences: [], missingIndexes: [], warnings: [] };
  return { tenants: [], collections: [], ...lists };
}
