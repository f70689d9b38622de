// The commands that use the API.
import type { Job } from '../../client/job.js';
import type { PolicyBundle } from '../../client/policy.js';
import { TenantflowError } from '../../client/rest.js';
import { opaConfigOf } from '../../policy/opa-config.js';
import { Refusal } from '../../runtime/errors.js';
import { table } from '../../terminal/table.js';
import { printable, printableJson } from '../../terminal/text.js';
import { moment } from '../client/describe.js';
import { conclude, followNew } from '../client/follow.js';
import type { Session } from '../client/session.js';
import { testFile, type FileFlags } from './files.js';

const VERSIONS_SHOWN = 10;
const CHANGES_SHOWN = 10;

export interface ReleaseFlags extends FileFlags {
  follows?: number;
  to?: number;
  dryRun?: boolean;
  idempotencyKey?: string;
  wait: boolean;
}

export async function release(
  session: Session,
  flags: ReleaseFlags,
  name: string,
  file: string,
): Promise<void> {
  const { policy, tests, problems } = await testFile(file, flags);
  for (const line of problems) session.output.note(line);
  if (!policy) throw new Refusal('policy_invalid', 'Nothing was released. Correct the above.');
  const follows = flags.follows ?? (await findBundle(session, name))?.version ?? 0;
  const request = { follows, policy, tests, dryRun: flags.dryRun };
  await watch(session, flags, await session.api.policies.release(name, request, flags));
}

export async function rollback(session: Session, flags: ReleaseFlags, name: string): Promise<void> {
  const { policies } = session.api;
  const follows = flags.follows ?? (await versionToLeave(session, flags, name));
  const request = { follows, to: flags.to ?? Math.max(follows - 1, 1), dryRun: flags.dryRun };
  await watch(session, flags, await policies.rollback(name, request, flags));
}

export async function status({ api, output }: Session, name: string | undefined): Promise<void> {
  if (name !== undefined) {
    const bundle = await api.policies.get(name, { limit: VERSIONS_SHOWN });
    return output.result(bundle, () => describeBundle(bundle));
  }
  const bundles = await (await api.policies.list()).all();
  output.result(bundles, () => bundles.map(describeBundle).join('\n\n') || 'No policy bundles.');
}

export async function keys({ api, output }: Session): Promise<void> {
  const found = await api.policies.keys();
  if (found.length === 0) throw noKey();
  const lines = found.flatMap(({ publicKey }) => publicKey.trim().split('\n'));
  output.result(found, () => lines.map(printable).join('\n'));
}

/** OPA trusts one key: that of the latest version, or before the first, the one that will sign. */
export async function opaConfig(session: Session, name: string): Promise<void> {
  const { api, output } = session;
  const signedBy = (await findBundle(session, name))?.versions[0]?.keyId;
  const key = (await api.policies.keys()).find(({ keyId }) => keyId === (signedBy ?? keyId));
  if (!key) throw noKey();
  const config = opaConfigOf(api.url, name, key);
  output.result(config, () => printableJson(config));
}

/** Run twice, or by two people at once, a rollback would bring back what the first took away. */
async function versionToLeave(
  { api }: Session,
  { to }: ReleaseFlags,
  name: string,
): Promise<number> {
  const { version, versions } = await api.policies.get(name, { limit: 1 });
  const rollbackTo = versions[0]?.rollbackTo;
  if (to !== undefined || !rollbackTo) return version;
  throw new Refusal(
    'already_rolled_back',
    `Version ${version} of ${name} is itself a rollback, to version ${rollbackTo}. Name a version with --to. --to ${version - 1} would undo that rollback.`,
  );
}

async function watch(session: Session, flags: ReleaseFlags, job: Job): Promise<void> {
  const ending = await followNew(session, job, flags);
  if (ending) conclude(session, ending);
}

function findBundle({ api }: Session, name: string): Promise<PolicyBundle | undefined> {
  return api.policies.get(name, { limit: 1 }).catch((error: unknown) => {
    if (error instanceof TenantflowError && error.code === 'policy_bundle_not_found')
      return undefined;
    throw error;
  });
}

function describeBundle({ name, version: latest, versions, consumers }: PolicyBundle): string {
  const history = versions.flatMap((one) => {
    const { version, publishedAt, releasedBy, approvedBy, rollbackTo, changes } = one;
    const facts = [
      `Version ${version}, ${moment(publishedAt)}, by ${releasedBy}`,
      approvedBy && `approved by ${approvedBy}`,
      rollbackTo && `back to version ${rollbackTo}`,
    ];
    const more = changes.length - CHANGES_SHOWN;
    return [
      facts.filter(Boolean).join(', '),
      ...changes.slice(0, CHANGES_SHOWN).map(({ text }) => `  ${text}`),
      ...(more > 0 ? [`  ... and ${more} more, which --json lists`] : []),
    ];
  });
  const rows = consumers.map(({ id, caller, agent, version, reportedAt, problem }) => [
    ...[id, caller, agent],
    version === latest ? `${version}` : `${version ?? 'none'} (latest: ${latest})`,
    ...[moment(reportedAt), problem],
  ]);
  return [
    ...[`${name} is at version ${latest}.`, ...history].map(printable),
    rows.length > 0
      ? table(['Consumer', 'Key', 'Agent', 'Version', 'Reported', 'Problem'], rows)
      : 'No consumer has reported in the last day.',
  ].join('\n');
}

function noKey(): Refusal {
  return new Refusal('no_policy_key', 'The API knows no key. Set its TENANTFLOW_POLICY_KEY.');
}
