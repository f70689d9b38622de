// `_metadata.json`, a stored format: within one formatVersion, fields are only added.
import { createHash } from 'node:crypto';
import { z } from 'zod';
import { fromExtendedJson } from '../bson/extended-json/reader.js';
import { toExtendedJson } from '../bson/extended-json/writer.js';
import { adjoiningRuns } from '../bson/split.js';
import { validateDocument } from '../bson/validate.js';
import { dataShape } from '../data-shape.js';
import { toUtf8 } from '../files/encoding.js';
import { maskingReport } from '../report.js';
import { asMetadata, bytesOf, chunksOf, type DumpFile, type Reading } from './dump-file.js';
import type { DumpMetadata } from './dump.js';
import { blame, damaged, quoted, unsupported } from './refusals.js';

export const MANIFEST_NAME = '_metadata.json';
export const FORMAT_VERSION = 1;

const text = z
  .string()
  .nullish()
  .transform((value) => value || undefined);

const metadataSchema = z.object({
  tenantId: z.union([text, z.number().transform(String)]).optional(),
  tenantCode: text,
  tenantName: text,
  dbName: text,
  exportedAt: text,
});

const contentSchema = z.object({
  entry: z.string(),
  count: z.int().nonnegative(),
  checksum: z.string().regex(/^[\da-f]{64}$/),
});

const collectionSchema = z.object({
  name: z.string().min(1),
  type: z.enum(['collection', 'view', 'timeseries']),
  options: z.union([z.base64(), z.custom<object>((value) => typeof value === 'object' && value)]),
  ...contentSchema.shape,
  /** A view has no rows, and so no entry. */
  entry: z.string().nullable(),
  indexes: contentSchema.optional(),
});

const manifestSchema = metadataSchema.extend({
  formatVersion: z.literal(FORMAT_VERSION),
  schemaVersion: z.number().optional(),
  shape: dataShape.optional(),
  purpose: z.enum(['export', 'safety']).optional(),
  part: z.number().int().nonnegative().optional(),
  profile: z.unknown().optional(),
  masking: maskingReport.extend({ mappedTo: z.array(z.string()) }).optional(),
  snapshot: z.object({ consistent: z.boolean(), clusterTime: text, reason: text }).optional(),
  collections: z.array(collectionSchema),
});

/** What one entry holds. The checksum is of the documents as BSON, whatever the entry's format. */
export type Content = z.infer<typeof contentSchema>;
export type ManifestCollection = z.infer<typeof collectionSchema>;

export interface Manifest {
  metadata: DumpMetadata;
  /** Absent from archives that other tools wrote in the same layout. */
  collections?: ManifestCollection[];
}

/** Counts and hashes documents as they pass. */
export class Tally {
  private readonly hash = createHash('sha256');
  private count = 0;

  add(documents: readonly Buffer[]): this {
    for (const run of adjoiningRuns(documents)) this.hash.update(run);
    this.count += documents.length;
    return this;
  }

  result(): Omit<Content, 'entry'> {
    return { count: this.count, checksum: this.hash.digest('hex') };
  }
}

export async function readManifest(file: DumpFile, reading: Reading): Promise<Manifest> {
  const json = parseManifest(
    await bytesOf(chunksOf(asMetadata(file, reading), reading)),
    file.path,
  );
  const { formatVersion, collections } = (json ?? {}) as Record<string, unknown>;
  if (typeof formatVersion === 'number' && formatVersion > FORMAT_VERSION) {
    const problem = `it has format version ${formatVersion}, and this tenantflow reads up to ${FORMAT_VERSION}`;
    throw unsupported(reading.name, problem, 'Upgrade tenantflow.');
  }
  const listsChecksums =
    Array.isArray(collections) && contentSchema.safeParse(collections[0]).success;
  if (formatVersion === undefined && !listsChecksums) {
    return { metadata: checked(metadataSchema, json, file.path) };
  }
  const manifest = checked(manifestSchema, json, file.path);
  const { formatVersion: version, collections: listed, ...metadata } = manifest;
  return { metadata, collections: listed };
}

/** Readable Extended JSON where that survives `JSON.parse`, and otherwise BSON in base64. */
export function encodeOptions(options: Buffer): ManifestCollection['options'] {
  const text = toExtendedJson(options);
  const readable = text === undefined ? undefined : (JSON.parse(text) as object);
  return readable && JSON.stringify(readable) === text ? readable : options.toString('base64');
}

export function decodeOptions({ name, options }: ManifestCollection): Buffer {
  try {
    const document =
      typeof options === 'string'
        ? Buffer.from(options, 'base64')
        : fromExtendedJson(JSON.stringify(options), { holdsQueries: true });
    validateDocument(document);
    return document;
  } catch (error) {
    throw damaged(MANIFEST_NAME, `the options of ${quoted(name)} cannot be read`, error);
  }
}

function parseManifest(bytes: Buffer, path: string): unknown {
  try {
    return JSON.parse(toUtf8(bytes).toString());
  } catch (error) {
    const refusal = blame(path, error);
    throw refusal === error ? damaged(path, 'it is not JSON') : refusal;
  }
}

function checked<T>(schema: z.ZodType<T>, json: unknown, path: string): T {
  const parsed = schema.safeParse(json);
  if (parsed.success) return parsed.data;
  const field = parsed.error.issues[0]?.path.join('.');
  throw damaged(path, field ? `its field ${field} is missing or wrong` : 'it is not a JSON object');
}
