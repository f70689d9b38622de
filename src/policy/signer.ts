// TENANTFLOW_POLICY_KEY: a PEM file, or a key in AWS KMS.
import { createPrivateKey, createPublicKey, sign, type KeyObject } from 'node:crypto';
import type { KMS } from '@aws-sdk/client-kms';
import { readTextFile } from '../files/text.js';
import { Failure, messageOf, Unavailable } from '../runtime/errors.js';
import { isP256, type Signer } from './bundle.js';

export const KMS_PREFIX = 'aws-kms:';
const KMS_TIMEOUT_MS = 20_000;
const SCALAR_BYTES = 32;
const MAKE_ONE = 'Make one with: openssl ecparam -name prime256v1 -genkey -noout';

export async function openSigner(setting: string | undefined): Promise<Signer> {
  if (!setting) throw unusable(`is not set. Name a PEM file, or ${KMS_PREFIX}KEY. ${MAKE_ONE}`);
  return setting.startsWith(KMS_PREFIX)
    ? kmsSigner(setting.slice(KMS_PREFIX.length))
    : fileSigner(setting);
}

/** No message quotes the setting, which someone may have set to the key itself. */
async function fileSigner(path: string): Promise<Signer> {
  const pem = await readTextFile(path).catch(() => {
    throw unusable('names no file that can be read. Give the path of a PEM file.');
  });
  let key: KeyObject;
  try {
    key = createPrivateKey(pem);
  } catch {
    throw unusable(`holds no private key in PEM without a passphrase. ${MAKE_ONE}`);
  }
  return {
    publicKey: asPem(createPublicKey(key)),
    sign: (message) => Promise.resolve(sign('sha256', message, { key, dsaEncoding: 'ieee-p1363' })),
  };
}

async function kmsSigner(key: string): Promise<Signer> {
  // An alias may move to another key meanwhile, so signing goes by the id that KMS gives here.
  const { PublicKey, KeyId } = await callKms(key, (kms, options) =>
    kms.getPublicKey({ KeyId: key }, options),
  );
  const der = Buffer.from(PublicKey!);
  return {
    publicKey: asPem(createPublicKey({ key: der, format: 'der', type: 'spki' })),
    async sign(Message) {
      // KMS takes a raw message of 4,096 bytes at most. Ours lists three hashes, whatever the policy.
      const how = { MessageType: 'RAW', SigningAlgorithm: 'ECDSA_SHA_256' } as const;
      const { Signature } = await callKms(key, (kms, options) =>
        kms.sign({ KeyId, Message, ...how }, options),
      );
      return sideBySide(Buffer.from(Signature!));
    },
  };
}

/** The SDK is large, so it loads on first use. Its usual variables and files give the access. */
async function callKms<Reply>(
  key: string,
  call: (kms: KMS, options: { abortSignal: AbortSignal }) => Promise<Reply>,
): Promise<Reply> {
  const { KMS } = await import('@aws-sdk/client-kms');
  const kms = new KMS({ region: /^arn:[^:]+:kms:([^:]+):/.exec(key)?.[1] });
  try {
    return await call(kms, { abortSignal: AbortSignal.timeout(KMS_TIMEOUT_MS) });
  } catch (error) {
    const { name, $fault } = error as Error & { $fault?: string };
    if ($fault === 'client' && name !== 'ThrottlingException') {
      throw unusable(`was refused by KMS (${name}). It needs kms:GetPublicKey and kms:Sign on it.`);
    }
    const message = 'KMS cannot be reached. Check the AWS region and credentials.';
    throw new Unavailable('kms_unavailable', message, { details: messageOf(error) });
  } finally {
    kms.destroy();
  }
}

/** From DER's sequence of two integers, each of which may be a byte longer or any shorter. */
export function sideBySide(der: Buffer): Buffer {
  const rEnd = 4 + der[3]!;
  const padded = (integer: Buffer): Buffer =>
    Buffer.concat([Buffer.alloc(SCALAR_BYTES), integer]).subarray(-SCALAR_BYTES);
  return Buffer.concat([der.subarray(4, rEnd), der.subarray(rEnd + 2)].map(padded));
}

function asPem(publicKey: KeyObject): string {
  if (!isP256(publicKey)) throw unusable('is not a P-256 key. In KMS, that is ECC_NIST_P256.');
  return publicKey.export({ type: 'spki', format: 'pem' }).toString();
}

function unusable(why: string): Failure {
  return new Failure('policy_key_unusable', `TENANTFLOW_POLICY_KEY: ${why}`);
}
