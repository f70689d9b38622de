import { createHash } from 'node:crypto';
import { mkdir, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { readTextFile } from '../../files/text.js';
import { Refusal } from '../../runtime/errors.js';
import { defaultExportOf, sourceFilesIn } from '../user-files.js';
import type { VersionedMigration } from './migration.js';

export const NUMBERED = /^(\d+)[-_.]/;

export interface MigrationFile {
  version: number;
  name: string;
  path: string;
  /** Of the text, so that a checkout with other line ends is not an edit. */
  checksum: string;
}

/** The folder's numbered files, in numeric order. */
export async function findMigrationFiles(directory: string): Promise<MigrationFile[]> {
  const files = new Map<number, MigrationFile>();
  for (const name of await sourceFilesIn(directory)) {
    const digits = NUMBERED.exec(name)?.[1];
    if (!digits && /^v?\d/i.test(name)) {
      throw invalid(
        `${join(directory, name)} would never run. Name it like 7.ts or 7-what-it-does.ts.`,
      );
    }
    if (!digits) continue;
    const version = Number(digits);
    const path = join(directory, name);
    if (version < 1 || !Number.isSafeInteger(version)) {
      throw invalid(`${path} needs a number from 1 to ${Number.MAX_SAFE_INTEGER}. Rename it.`);
    }
    const twin = files.get(version);
    if (twin) {
      throw new Refusal(
        'duplicate_migration',
        `Duplicate migration number ${version}: ${twin.name} and ${name}. Renumber one of them.`,
      );
    }
    const checksum = createHash('sha256')
      .update(await readTextFile(path))
      .digest('hex');
    files.set(version, { version, name, path, checksum });
  }
  return [...files.values()].sort((a, b) => a.version - b.version);
}

export async function loadMigration(file: MigrationFile): Promise<VersionedMigration> {
  const migration = (await defaultExportOf(file.path)) as VersionedMigration | undefined;
  if (typeof migration?.migrate !== 'function') {
    throw invalid(`The default export of ${file.path} must be a migration with "migrate" set.`);
  }
  if (migration.version !== file.version) {
    throw invalid(
      `${file.path} gives its version as ${JSON.stringify(migration.version)}, which differs ` +
        `from the ${file.version} in its file name. Make them agree.`,
    );
  }
  return migration;
}

/** Writes the next numbered file, and gives its path. */
export async function createMigrationFile(directory: string, description: string): Promise<string> {
  const words = description.toLowerCase().match(/[\p{L}\p{N}]+/gu);
  if (!words) throw invalid('The name needs at least one letter or digit.');
  await mkdir(directory, { recursive: true });
  const version = ((await findMigrationFiles(directory)).at(-1)?.version ?? 0) + 1;
  const path = join(directory, `${version}-${[...words.join('-')].slice(0, 60).join('')}.ts`);
  const text = `import { Migration } from 'tenantflow/migrate';

const migration = new Migration(${version}, ${JSON.stringify(description)});

migration.migrate = async ({ db, log }) => {
  log(\`Migrating \${db.databaseName}\`);
};

export default migration;
`;
  await writeFile(path, text, { flag: 'wx' });
  return path;
}

function invalid(message: string): Refusal {
  return new Refusal('invalid_migration', message);
}
