import { readdir } from 'node:fs/promises';
import { extname, resolve } from 'node:path';
import { createJiti } from 'jiti';
import * as mongodb from 'mongodb';
import { readTextFile, unreadableFile } from '../files/text.js';
import { messageOf, Refusal } from '../runtime/errors.js';
import * as authorApi from './index.js';

const SOURCE = /^[^._].*\.[cm]?[jt]s$/;
const NOT_A_MIGRATION = /\.(d|test|spec)\.[cm]?[jt]s$/;

/** The names of a folder's TypeScript and JavaScript files, without tests and `_helpers`. */
export async function sourceFilesIn(directory: string): Promise<string[]> {
  const names = await readdir(directory).catch((error: unknown) => {
    throw unreadableFile(directory, error);
  });
  return names.filter((name) => SOURCE.test(name) && !NOT_A_MIGRATION.test(name)).sort();
}

/** Runs a user's file, with no build step. */
export async function defaultExportOf(path: string): Promise<unknown> {
  const filename = resolve(path);
  const source = await readTextFile(path);
  const jiti = createJiti(filename, {
    fsCache: false,
    moduleCache: false,
    interopDefault: false,
    tsconfigPaths: true,
    // The file is handed our connection, which refuses an ObjectId from another driver version.
    virtualModules: { 'tenantflow/migrate': authorApi, mongodb },
  });
  let exported: Record<string, unknown>;
  try {
    const options = { filename, ext: extname(path), async: true, forceTranspile: true };
    exported = Object(await jiti.evalModule(source, options)) as Record<string, unknown>;
  } catch (cause) {
    const reason = messageOf(cause).split('\nRequire stack')[0];
    throw new Refusal('invalid_migration', `${path} cannot be loaded: ${reason}`, { cause });
  }
  if (exported.default !== undefined) return exported.default;
  if (!exported.__esModule && Object.keys(exported).length > 0) return exported;
  if (!Object.values(exported).some((value) => 'introduced' in Object(value))) return undefined;
  throw new Refusal(
    'invalid_migration',
    `${path} would never run. Make its definition the default export.`,
  );
}
