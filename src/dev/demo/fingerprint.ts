import { isDeepStrictEqual } from 'node:util';
import type { Db } from 'mongodb';

/** By collection: the server's own hash of the documents, their number, and the definitions. */
export type Fingerprint = Map<string, { documents: number; hash?: string; definition: unknown }>;

/** Asks MongoDB itself, so the demo's claims do not rest on the code that it shows. */
export async function fingerprintOf(db: Db): Promise<Fingerprint> {
  const hashes = (await db.command({ dbHash: 1 })).collections as Record<string, string>;
  const fingerprint: Fingerprint = new Map();
  for await (const { name, type, options } of db.listCollections({}, { nameOnly: false })) {
    if (name.startsWith('_tenantflow_') || name.startsWith('system.')) continue;
    const collection = type === 'view' ? undefined : db.collection(name);
    fingerprint.set(name, {
      documents: (await collection?.countDocuments()) ?? 0,
      hash: hashes[name],
      definition: { options, indexes: await collection?.indexes() },
    });
  }
  return fingerprint;
}

export function documentsIn(fingerprint: Fingerprint): number {
  return [...fingerprint.values()].reduce((sum, { documents }) => sum + documents, 0);
}

export function changedCollections(before: Fingerprint, after: Fingerprint): string[] {
  const names = new Set([...before.keys(), ...after.keys()]);
  return [...names].filter((name) => !isDeepStrictEqual(before.get(name), after.get(name)));
}
