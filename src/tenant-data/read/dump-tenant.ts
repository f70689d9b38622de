// Which tenant of a dump is meant.
import type { Dump, DumpCollection, DumpMetadata } from '../../archive/dump.js';
import { collect, mapBatches } from '../../bson/batches.js';
import { Refusal } from '../../runtime/errors.js';
import { nameOfText } from '../ids/forms.js';
import { tenantRecordOf } from '../mongo/database.js';
import { generateCode } from '../ownership/codes.js';
import { Ownership } from '../ownership/ownership.js';
import { parseProfile } from '../profile/parse.js';
import type { Profile } from '../profile/profile.js';
import { paced, type Work } from '../work/work.js';

const MOST_CODES_SHOWN = 10;

export async function readRecordCodes(dump: Dump, profile: Profile): Promise<string[]> {
  const records = dump.collections.find(({ name }) => name === profile.tenants?.collection);
  const codesIn = (batch: Buffer[]): string[] =>
    batch.flatMap((document) => tenantRecordOf(document, profile)?.code ?? []);
  return records ? collect(mapBatches(records.read(), codesIn)) : [];
}

export async function chooseTenant(
  dump: Dump,
  profile: Profile,
  asked: string | undefined,
  recordCodes: readonly string[],
  work: Work,
): Promise<string> {
  const stated = dump.metadata.tenantCode;
  if (stated !== undefined && asked !== undefined && stated !== asked) {
    throw new Refusal(
      'source_tenant_mismatch',
      `The archive is of tenant ${stated}, not ${asked}. Leave out the source tenant code, or use another archive.`,
    );
  }
  const named = stated ?? asked;
  if (named !== undefined) return named;

  const codes = await codesPresent(dump, profile, recordCodes, work);
  if (codes.length === 1) return codes[0]!;
  const found =
    codes.length === 0
      ? 'no document names one'
      : `it holds several, among them ${codes.slice(0, MOST_CODES_SHOWN).join(', ')}`;
  throw new Refusal(
    'source_tenant_required',
    `The archive does not say which tenant it is of, and ${found}. ` +
      'Name the tenant with --source-tenant-code (sourceTenantCode in a request).',
  );
}

/** Stops as soon as it is clear that there is more than one. */
async function codesPresent(
  dump: Dump,
  profile: Profile,
  recordCodes: readonly string[],
  work: Work,
): Promise<string[]> {
  const codes = new Set(recordCodes.map(nameOfText));
  const anyone = new Ownership(profile, generateCode(profile), [], []);
  for (const collection of dump.collections) {
    const { scope, kind } = anyone.claimOn(collection);
    if (kind === 'internal' || collection.type === 'view') continue;
    for await (const batch of readIfSupported(collection, work)) {
      if (codes.size > 1) return [...codes];
      for (const code of batch.flatMap((document) => scope.codesIn(document))) {
        if (!code.startsWith('\0')) codes.add(nameOfText(code));
      }
    }
  }
  return [...codes];
}

/** For looking over a collection that may not be imported at all. */
export async function* readIfSupported(
  collection: DumpCollection,
  work: Work,
): AsyncGenerator<Buffer[]> {
  try {
    yield* paced(collection.read(), work);
  } catch (error) {
    if (!(error instanceof Refusal && error.code === 'archive_unsupported')) throw error;
  }
}

/** A restore undoes a delete exactly, so it goes by the profile of that delete, where that is known. */
export function profileToRestoreBy({ profile }: DumpMetadata, current: Profile): Profile {
  return profile === undefined
    ? current
    : parseProfile(profile, "The safety dump's tenancy profile");
}

/** A profile may have been corrected since the archive was made. It must still know the tenant. */
export async function checkFitsProfile(dump: Dump, code: string, profile: Profile): Promise<void> {
  const names = dump.collections.map(({ name }) => name);
  const ownership = new Ownership(profile, code, [], names);
  let isEmpty = true;
  for (const collection of dump.collections.filter(({ type }) => type !== 'view')) {
    const { kind, scope } = ownership.claimOn(collection);
    for await (const batch of collection.read()) {
      if (kind === 'namespaced' || batch.some((document) => scope.includes(document))) return;
      isEmpty &&= batch.length === 0;
    }
  }
  if (!isEmpty) throw profileMismatch();
}

export function profileMismatch(): Refusal {
  return new Refusal(
    'profile_mismatch',
    "By this tenancy profile, a document in the archive is not the tenant's. Use the profile that the archive was made with.",
  );
}
