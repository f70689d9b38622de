import { resolve } from 'node:path';
import { DirectoryStore } from '../archive/directory-store.js';
import type { FileStore } from '../archive/file-store.js';
import { Refusal } from '../runtime/errors.js';
import { Bucket } from './s3-bucket.js';
import { S3Store } from './s3-store.js';

/** The store that TENANTFLOW_ARCHIVE_STORE names: a directory, or `s3://bucket/prefix`. */
export function openArchiveStore(setting: string): FileStore {
  if (setting.trim() !== '' && !/^\w+:\/\//.test(setting)) {
    return new DirectoryStore(resolve(setting));
  }
  const [, bucket, prefix = ''] = /^s3:\/\/([\w.-]+)(?:\/(.*))?$/.exec(setting) ?? [];
  if (bucket) return new S3Store(new Bucket(bucket), prefix);
  throw new Refusal(
    'invalid_settings',
    'TENANTFLOW_ARCHIVE_STORE: must be a directory or s3://bucket/prefix',
  );
}
