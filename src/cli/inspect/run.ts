import { existsSync } from 'node:fs';
import { writeFile } from 'node:fs/promises';
import { Refusal } from '../../runtime/errors.js';
import { inspectDatabase } from '../../tenant-data/inspect/inspect.js';
import type { Inspection } from '../../tenant-data/inspect/inspection.js';
import { proposeMasking, type ProposedRules } from '../../tenant-data/inspect/masking/propose.js';
import { TenantDatabase } from '../../tenant-data/mongo/database.js';
import { explain } from '../../tenant-data/mongo/retries.js';
import { loadProfile, parseProfile } from '../../tenant-data/profile/parse.js';
import { printableJson, shellWord } from '../../terminal/text.js';
import { EXIT, type Host } from '../host.js';
import { Output } from '../output.js';
import { Terminal } from '../standalone/terminal.js';
import { writablePath } from '../writable-path.js';
import { describeInspection } from './describe.js';

export interface InspectFlags {
  mongoUri: string;
  profile?: string;
  scopeField?: string;
  tenantCollection?: string;
  output?: string;
  masking?: string;
  sampleSize: number;
  maxTimeMs: number;
  json?: boolean;
  verbose?: boolean;
}

export async function inspect(flags: InspectFlags, host: Host): Promise<void> {
  const output = new Output(host, flags.json ?? false);
  try {
    const file = flags.output === undefined ? undefined : await newFile(flags.output);
    const rulesFile = await newRulesFile(flags.masking, file);
    const { found, rules } = await look(flags, host);
    if (rulesFile) await writeFile(rulesFile, `${printableJson(rules)}\n`, { flag: 'wx' });
    if (file && found.proposal) {
      await writeFile(file, `${printableJson(found.proposal)}\n`, { flag: 'wx' });
    }
    output.result(found, () => describeInspection(found));
    const next = nextStep(found, flags);
    if (next) output.note(next);
    if (rulesFile) output.note(`Wrote ${flags.masking}. It is a guess, so read each "keep" in it.`);
    const isWhole = found.tenants.some(({ documents }) => documents > 0) && !found.unread.length;
    host.exitCode = isWhole ? EXIT.done : EXIT.failed;
  } catch (error) {
    output.fail(explain(error));
  }
}

/** A profile is edited by hand, and a new guess must not replace that work. */
async function newFile(path: string): Promise<string> {
  const file = await writablePath(path, 'profile');
  if (!existsSync(file)) return file;
  throw new Refusal(
    'not_writable',
    `${path} exists. Name a new file, or check that one with --profile.`,
  );
}

async function newRulesFile(path?: string, profileFile?: string): Promise<string | undefined> {
  if (path === undefined) return undefined;
  const file = await writablePath(path, 'rules');
  if (!existsSync(file) && file !== profileFile) return file;
  throw new Refusal('not_writable', `${path} is taken. Name a new file for the masking rules.`);
}

async function look(
  flags: InspectFlags,
  host: Host,
): Promise<{ found: Inspection; rules?: ProposedRules }> {
  const profile = await loadProfile(flags.profile);
  const options = {
    profile: flags.profile === undefined ? undefined : profile,
    scopeField: flags.scopeField,
    tenantCollection: flags.tenantCollection,
    sampleSize: flags.sampleSize,
    maxTimeMS: flags.maxTimeMs,
  };
  // It changes nothing, so Ctrl-C may simply end the process.
  const never = new AbortController().signal;
  const work = new Terminal(flags.verbose ?? false, host.stderr).workUntil(never);
  const database = await TenantDatabase.connect(flags.mongoUri, { profile });
  try {
    const found = await inspectDatabase(database, options, work);
    if (flags.masking === undefined) return { found };
    const ruling = options.profile ?? (found.proposal ? parseProfile(found.proposal) : profile);
    const codes = found.tenants.map(({ code }) => code);
    return { found, rules: await proposeMasking(database.under(ruling), codes, work) };
  } finally {
    await database.close();
  }
}

function nextStep({ proposal, tenants }: Inspection, flags: InspectFlags): string | undefined {
  if (!proposal) return undefined;
  if (flags.profile !== undefined) return flags.output && `Wrote ${flags.output}, as version 2.`;
  if (flags.output === undefined) return 'To keep this profile, run again with -o profile.json.';
  const code = shellWord(tenants[0]?.code ?? 'CODE');
  const command = `tenant-dump --profile ${shellWord(flags.output)} --tenant-code ${code} --dry-run`;
  return `Wrote ${flags.output}. It is a guess, so read it. Then, with the same database: ${command}`;
}
