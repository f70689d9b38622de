// An inspection only reads. Its first pass learns the fields and what points to what, and from that
// a profile is proposed. The second pass applies the profile, and the accounting checks it.
import { Refusal } from '../../runtime/errors.js';
import { listCollections, requireCollections } from '../mongo/catalog.js';
import type { TenantDatabase } from '../mongo/database.js';
import { asVersion2, parseProfile } from '../profile/parse.js';
import type { Profile } from '../profile/profile.js';
import type { Work } from '../work/work.js';
import { accountForSome, mend, warningOf, type Accounts } from './accounting.js';
import { noFindings, applyProfile } from './apply-profile.js';
import { gatherEvidence } from './evidence.js';
import { guessTenants } from './guess-tenants.js';
import type { Inspection } from './inspection.js';
import type { Hints } from './levels.js';
import { ownershipOf } from './owners.js';
import { proposeProfile } from './propose.js';
import { Sampler, type SampleLimits } from './sampler.js';
import { noKeyWarning } from './unsupported.js';
import { asVersion1, guessesFor } from './version-1.js';

/** A new rule gives documents to a tenant, to which further ones may point. */
const MOST_MENDINGS = 8;

export interface InspectOptions extends SampleLimits, Hints {
  /** The profile to check. Without one, one is proposed. */
  profile?: Profile;
}

export async function inspectDatabase(
  database: TenantDatabase,
  options: InspectOptions,
  work: Work,
): Promise<Inspection> {
  const { tenantCollection, sampleSize, maxTimeMS } = options;
  const sampler = new Sampler(database.db, options, work.signal);
  const anyOwnership = ownershipOf(database.profile);
  const listed = (await listCollections(database.db)).filter(
    (collection) => anyOwnership.claimOn(collection).kind !== 'internal',
  );
  requireCollections(database.db, listed);
  if (tenantCollection !== undefined && !listed.some(({ name }) => name === tenantCollection)) {
    throw new Refusal(
      'unknown_collection',
      `There is no collection "${tenantCollection}". Check its name.`,
    );
  }

  const { evidence, warnings } = await gatherEvidence(sampler, listed, tenantCollection, work);
  const levels = options.profile ? undefined : guessTenants(evidence, options);
  const draft = levels && (await proposeProfile(sampler, evidence, levels, options));
  let profile = draft ? parseProfile(draft.profile()) : options.profile;
  let findings = { ...noFindings(), warnings: [noKeyWarning(evidence, options)] };
  let unaccounted: Accounts['unaccounted'] = [];
  if (profile) {
    findings = await applyProfile(sampler, profile, listed, evidence, work);
    work.log('info', 'Looking for what the profile misses.');
    const { tenants } = findings;
    const limited = Object.create(database, { db: { value: sampler.db } }) as TenantDatabase;
    const account = (): Promise<Accounts> =>
      accountForSome(limited.under(profile!), tenants, maxTimeMS, work);
    let accounts = await account();
    let mendings = 0;
    for (; draft && mendings < MOST_MENDINGS; mendings++) {
      if (accounts.unaccounted.filter((one) => mend(draft, one, evidence)).length === 0) break;
      profile = parseProfile(draft.profile());
      accounts = await account();
    }
    if (mendings > 0) findings = await applyProfile(sampler, profile, listed, evidence, work);
    ({ unaccounted } = accounts);
    findings.warnings.push(...unaccounted.map(warningOf), ...accounts.warnings);
  }

  const version1 = profile ? asVersion1(profile) : null;
  const reasons = draft?.evidence() ?? [];
  return {
    database: database.name,
    sampleSize,
    proposal: profile ? asVersion2(profile) : null,
    evidence: reasons,
    profile: version1,
    guesses: version1 ? guessesFor(version1, reasons) : [],
    ...findings,
    unaccounted,
    warnings: [...warnings, ...(draft?.warnings ?? []), ...findings.warnings],
    unread: sampler.unread,
  };
}
