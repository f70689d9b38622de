// Applies a profile through the same judge as a job, so the figures show what jobs would really do.
import type { ListedCollection } from '../mongo/catalog.js';
import { codeOf } from '../ownership/codes.js';
import { rulesOf, type Profile } from '../profile/profile.js';
import { chooseCollections, travelOf } from '../read/choice.js';
import type { Work } from '../work/work.js';
import type { Evidence } from './evidence.js';
import type { Inspection, MissingIndex, TenantSize, Uncovered } from './inspection.js';
import { isAt } from './levels.js';
import { missingIndexesFor } from './missing-indexes.js';
import { MOST_TENANTS, Owners, readRecords } from './owners.js';
import { profileMisfits } from './profile-misfits.js';
import { routesOf } from './routes.js';
import type { Sampler } from './sampler.js';
import { idsOf } from './summary.js';
import { survey } from './survey.js';

export type Findings = Pick<
  Inspection,
  | 'tenants'
  | 'collections'
  | 'routes'
  | 'uncovered'
  | 'crossReferences'
  | 'missingIndexes'
  | 'warnings'
>;

export function noFindings(): Findings {
  const lists = { uncovered: [], crossReferences: [], missingIndexes: [], warnings: [] };
  return { tenants: [], collections: [], routes: [], ...lists };
}

export async function applyProfile(
  sampler: Sampler,
  profile: Profile,
  listed: readonly ListedCollection[],
  evidence: Evidence,
  work: Work,
): Promise<Findings> {
  work.log('info', 'Finding out whose the documents are.');
  const recorded = await readRecords(sampler, profile);
  const known = recorded.size > 0 ? [...recorded.keys()] : sampledCodes(profile, evidence);
  const owners = new Owners(sampler, profile, known, listed);
  const collections = [...owners.collections.values()].filter(({ type }) => type !== 'view');
  const { skipped } = chooseCollections(collections, owners.ownership, { purpose: 'export' });
  const travel = travelOf('export', skipped)!;

  const findings = noFindings();
  const tenants = new Map([...recorded.keys()].map((code) => [code, { documents: 0, bytes: 0 }]));
  const indexes = new Map<string, MissingIndex>();
  const mislabelled: string[] = [];
  for (const claimed of collections) {
    const { name } = claimed;
    work.log('debug', `Surveying ${name}.`);
    const found = await sampler.attempt(name, () =>
      survey(sampler, owners, claimed, { ...evidence, travel }),
    );
    if (!found) continue;
    findings.collections.push(found.collection);
    findings.routes.push(...routesOf(claimed, evidence));
    findings.crossReferences.push(...found.crossReferences);
    if (found.isMislabelled) mislabelled.push(name);
    if (['scope', 'parent'].includes(found.collection.rule)) {
      const missing = await sampler.attempt(name, () =>
        missingIndexesFor(sampler, claimed, evidence),
      );
      for (const index of missing ?? []) indexes.set(index.command, index);
    }
    for (const [code, size] of found.sizes) {
      if (!tenants.has(code) && tenants.size >= MOST_TENANTS) continue;
      const { documents = 0, bytes = 0 } = tenants.get(code) ?? {};
      tenants.set(code, { documents: documents + size.documents, bytes: bytes + size.bytes });
    }
  }

  // A tenant that a sample has missed may still own some of that collection.
  const estimated = findings.collections.some((one) => one.estimated && one.rule !== 'excluded');
  findings.tenants = [...tenants]
    .map(([code, size]): TenantSize => ({ code, name: recorded.get(code), ...size, estimated }))
    .sort((a, b) => b.bytes - a.bytes || a.code.localeCompare(b.code));
  findings.missingIndexes = [...indexes.values()];
  findings.uncovered = uncoveredOf(findings, evidence);
  findings.warnings = profileMisfits(owners, evidence, { ...findings, recorded, mislabelled });
  if (tenants.size >= MOST_TENANTS) {
    const message = `Only the first ${MOST_TENANTS} tenants are listed.`;
    findings.warnings.push({ code: 'many_tenants', message });
  }
  return findings;
}

/** With no tenant records, a code is known by standing where a rule looks for one. */
function sampledCodes(profile: Profile, { collections }: Evidence): string[] {
  return collections.flatMap(({ name, fields }) =>
    [...fields.values()].flatMap((field) => {
      const rule = rulesOf(profile, name).keys.find(({ path }) => isAt(field, path));
      if (rule?.shape === 'map') return [...field.keys];
      return rule ? idsOf(field).flatMap((id) => codeOf(id, profile) ?? []) : [];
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
        .filter(({ isSure, target }) => isSure || rules.get(target.name) === 'tenantRecord')
        .map(({ field, target }) => ({ field: field.path, collection: target.name })),
    }));
}
