// A bundle is an OPA bundle: a gzipped tar of the policy as data, the interpreter, a manifest, and
// one JWT that lists the SHA-256 of each. The JWT also names the bundle and its version.
import { createHash, createPublicKey, type KeyObject } from 'node:crypto';
import { buffer } from 'node:stream/consumers';
import { gunzipSync, gzipSync } from 'node:zlib';
import { compactVerify, decodeProtectedHeader } from 'jose';
import { extract, pack } from 'tar-stream';
import { DSL_VERSION, isObject, type Policy } from './language.js';
import { lintPolicy } from './lint.js';
import { describeProblem, quoted } from './problems.js';
import { INTERPRETER, OPA_ROOT } from './rego.js';

/** It goes into addresses and file names. */
export const BUNDLE_NAME = /^[a-z0-9][a-z0-9._-]{0,63}$/i;
/** Packed or unpacked. */
export const MAX_BUNDLE_BYTES = 2 * 1024 * 1024;

const DATA = 'data.json';
const SIGNATURES = '.signatures.json';

export interface Release {
  name: string;
  version: number;
  policy: Policy;
}

export interface OpenedBundle extends Release {
  /** Of the signed data, so it is the same however the bundle was packed or signed. */
  digest: string;
}

export interface Signer {
  /** As PEM. */
  publicKey: string;
  /** ES256: r and s side by side. */
  sign(message: Buffer): Promise<Buffer>;
}

/** Why a consumer does not take a bundle, or cannot use what it has stored. */
export class BundleProblem extends Error {
  override name = 'BundleProblem';

  constructor(
    readonly code: string,
    message: string,
  ) {
    super(message);
  }
}

export function keyIdOf(publicKey: string): string {
  return sha256(createPublicKey(publicKey).export({ type: 'spki', format: 'der' })).slice(0, 16);
}

export function isP256(key: KeyObject): boolean {
  return key.asymmetricKeyDetails?.namedCurve === 'prime256v1';
}

export async function packBundle(release: Release, signer: Signer): Promise<Buffer> {
  const { name, version, policy } = release;
  // With it, OPA looks only at the rules of the permission that it is asked about.
  const rulesOf: Record<string, number[]> = {};
  policy.rules?.forEach(({ permission }, index) => (rulesOf[permission] ??= []).push(index));
  const files = {
    '.manifest': canonical({ revision: `${version}`, roots: [OPA_ROOT], rego_version: 1 }),
    [DATA]: canonical({ [OPA_ROOT]: { bundle: { name, version, policy, rulesOf } } }),
    'interpreter.rego': INTERPRETER,
  };
  const listed = Object.entries(files).map(([file, content]) => ({
    name: file,
    hash: sha256(content),
    algorithm: 'SHA-256',
  }));
  const header = { alg: 'ES256', typ: 'JWT', kid: keyIdOf(signer.publicKey) };
  const signed = [header, { files: listed, scope: name, version }]
    .map((part) => Buffer.from(JSON.stringify(part)).toString('base64url'))
    .join('.');
  const signature = (await signer.sign(Buffer.from(signed))).toString('base64url');

  const tar = pack();
  const signatures = JSON.stringify({ signatures: [`${signed}.${signature}`] });
  for (const [file, content] of Object.entries({ [SIGNATURES]: signatures, ...files })) {
    tar.entry({ name: file, mtime: new Date(0) }, content);
  }
  tar.finalize();
  return gzipSync(await buffer(tar));
}

/** Nothing in the bundle is believed before its signature and every hash have been checked. */
export async function openBundle(
  bytes: Buffer,
  expected: { name: string; keys: readonly string[] },
): Promise<OpenedBundle> {
  const files = await unpack(bytes).catch(() => {
    const message = `It is not a gzipped tar of at most ${MAX_BUNDLE_BYTES} bytes, with each file once.`;
    throw new BundleProblem('bundle_damaged', message);
  });
  const claims = await verifiedClaims(files.get(SIGNATURES), expected.keys);
  files.delete(SIGNATURES);
  const data = files.get(DATA);
  const isAsSigned = ({ name, hash }: Claims['files'][number]): boolean =>
    files.has(name) && sha256(files.get(name)!) === hash;
  if (!data || claims.files.length !== files.size || !claims.files.every(isAsSigned)) {
    throw new BundleProblem('bundle_altered', 'Its files are not those that were signed.');
  }
  if (claims.scope !== expected.name) {
    const message = `It is the bundle ${quoted(claims.scope)}, and not ${quoted(expected.name)}.`;
    throw new BundleProblem('wrong_name', message);
  }

  const content = JSON.parse(data.toString()) as Record<string, { bundle?: { policy?: unknown } }>;
  const source = content[OPA_ROOT]?.bundle?.policy;
  const { policy, problems } = lintPolicy(source);
  if (policy) return { name: claims.scope, version: claims.version, policy, digest: sha256(data) };
  const why =
    isObject(source) && source.dsl !== DSL_VERSION
      ? `It is in version ${quoted(source.dsl)} of the language, and this consumer knows ${DSL_VERSION}.`
      : `This consumer does not understand it (${describeProblem(problems[0]!)})`;
  throw new BundleProblem('unknown_language', `${why} Upgrade the tenantflow package.`);
}

interface Claims {
  files: { name: string; hash: string }[];
  /** The bundle's name, under the claim that OPA checks. */
  scope: string;
  version: number;
}

async function verifiedClaims(file: Buffer | undefined, keys: readonly string[]): Promise<Claims> {
  try {
    const [jwt] = (JSON.parse(String(file)) as { signatures: [string] }).signatures;
    const { kid } = decodeProtectedHeader(jwt);
    const key = keys.find((each) => keyIdOf(each) === kid);
    if (!key) {
      const message = `It is signed with the key ${quoted(kid)}. If that is yours, add it to "keys".`;
      throw new BundleProblem('unknown_key', message);
    }
    const { payload } = await compactVerify(jwt, createPublicKey(key), { algorithms: ['ES256'] });
    const claims = JSON.parse(Buffer.from(payload).toString()) as Claims;
    if (Array.isArray(claims.files) && Number.isSafeInteger(claims.version)) return claims;
  } catch (error) {
    if (error instanceof BundleProblem) throw error;
  }
  throw new BundleProblem('bad_signature', 'Its signature is missing or wrong.');
}

async function unpack(bytes: Buffer): Promise<Map<string, Buffer>> {
  const files = new Map<string, Buffer>();
  const tar = extract();
  tar.end(gunzipSync(bytes, { maxOutputLength: MAX_BUNDLE_BYTES }));
  for await (const entry of tar) {
    const { name, type } = entry.header;
    if (type !== 'file' || files.has(name)) throw new Error('Not a bundle');
    files.set(name, await buffer(entry));
  }
  return files;
}

/** OPA hashes a JSON file in this form, so the file's own bytes have the same hash. Keys are ASCII. */
function canonical(value: unknown): string {
  const sorted = (_: string, part: unknown): unknown =>
    isObject(part)
      ? Object.fromEntries(Object.entries(part).sort(([a], [b]) => (a < b ? -1 : 1)))
      : part;
  return JSON.stringify(value, sorted)
    .replaceAll('\u2028', '\\u2028')
    .replaceAll('\u2029', '\\u2029');
}

function sha256(content: Buffer | string): string {
  return createHash('sha256').update(content).digest('hex');
}
