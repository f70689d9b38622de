// Compass calls an export `<database>.<collection>.json`. A collection's own name may have dots
// too, so the files are judged together, and whatever is concluded is said in a warning.
import { toUtf8Stream } from '../files/encoding.js';
import type { Warning } from '../report.js';
import { chooseDatabase } from './choose-database.js';
import { bytesOf, type Reading } from './dump-file.js';
import { roleOf, type DocumentFile } from './file-roles.js';
import { blame, quoted } from './refusals.js';

const HEAD_BYTES = 1024;
const MOST_NAMES_SHOWN = 3;

export interface CompassExport {
  /** Absent where the names are taken as they are. */
  dbName?: string;
  files: DocumentFile[];
  warnings: Warning[];
}

/** `folderName` is the database that the files' place suggests. */
export async function withoutDatabaseInNames(
  files: DocumentFile[],
  folderName: string | undefined,
  reading: Reading,
): Promise<CompassExport> {
  const { sourceDb } = reading;
  const isExport = await areAllJsonDocuments(files, reading);
  const dotted = isExport ? files.filter((file) => databaseOf(file) && !isGridFs(file, files)) : [];
  if (dotted.length === 0) return { files, warnings: [] };

  const databases = [...new Set(dotted.map((file) => databaseOf(file)!))];
  const isNamed = (name: string | undefined): boolean => databases.includes(name!);
  if (sourceDb !== undefined && !isNamed(sourceDb)) return { files, warnings: [] };
  const isEvident =
    dotted.length === files.length &&
    ((databases.length === 1 && (files.length > 1 || isNamed(folderName))) ||
      (await areArrays(files)));
  const shown = dotted
    .slice(0, MOST_NAMES_SHOWN)
    .map(({ stem }) => quoted(stem))
    .join(', ');
  if (!isEvident && sourceDb === undefined) {
    const message = `${shown}: the whole name is taken for the collection's. If it begins with the database's, as in an export from Compass, give that as --source-db.`;
    return { files, warnings: [{ code: 'ambiguous_file_name', message }] };
  }

  const dbName = chooseDatabase(databases, reading);
  const renamed = files.flatMap((file) => {
    if (databaseOf(file) === dbName) return { ...file, stem: file.stem.slice(dbName.length + 1) };
    return dotted.length === files.length ? [] : file;
  });
  const message = `${shown}: the name is taken to begin with the database's, ${quoted(dbName)}, as in an export from Compass. If that is part of the collection's name, give the real database as --source-db.`;
  const warnings = sourceDb === undefined ? [{ code: 'database_in_file_name', message }] : [];
  return { dbName, files: renamed, warnings };
}

/** `shop.metadata.json` may be the export of a collection that is called `metadata`. */
async function areAllJsonDocuments(files: DocumentFile[], reading: Reading): Promise<boolean> {
  for (const file of files)
    if (file.format !== 'jsonl' || (await roleOf(file, reading)).role !== 'documents') return false;
  return true;
}

function databaseOf({ stem }: DocumentFile): string | undefined {
  return /^(?!system\.)([^.\s$]+)\../s.exec(stem)?.[1];
}

function isGridFs({ stem }: DocumentFile, files: readonly DocumentFile[]): boolean {
  const bucket = /^([^.]+)\.(files|chunks)$/.exec(stem)?.[1];
  const has = (name: string): boolean => files.some((file) => file.stem === name);
  return bucket === 'fs' || (!!bucket && has(`${bucket}.files`) && has(`${bucket}.chunks`));
}

/** Compass always writes one array. mongoexport does so only when it is asked to. */
async function areArrays(files: readonly DocumentFile[]): Promise<boolean> {
  for (const file of files) {
    const head = await bytesOf(toUtf8Stream(file.read()), HEAD_BYTES).catch((error: unknown) => {
      throw blame(file.path, error);
    });
    if (!head.toString().trimStart().startsWith('[')) return false;
  }
  return true;
}
