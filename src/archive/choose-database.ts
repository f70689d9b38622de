import { Refusal } from '../runtime/errors.js';
import type { Reading } from './dump-file.js';
import { quoted, unrecognised } from './refusals.js';

const SERVER_DATABASES = ['admin', 'config', 'local'];
const MOST_NAMES_SHOWN = 20;

/** The one database to read. The server's own count only where there is no other. */
export function chooseDatabase(all: string[], { name, sourceDb }: Reading): string {
  const names = [...new Set(all)].sort();
  const ordinary = names.filter((database) => !SERVER_DATABASES.includes(database));
  const candidates = ordinary.length > 0 ? ordinary : names;
  if (candidates.length === 0) throw unrecognised(name, 'holds no collections');

  const more = candidates.length > MOST_NAMES_SHOWN ? ' and more' : '';
  const listed = candidates.slice(0, MOST_NAMES_SHOWN).map(quoted).join(', ') + more;
  if (sourceDb !== undefined) {
    if (names.includes(sourceDb)) return sourceDb;
    throw new Refusal(
      'source_db_not_found',
      `${quoted(name)} holds no database ${quoted(sourceDb)}. It holds ${listed}.`,
    );
  }
  if (candidates.length === 1) return candidates[0]!;
  throw new Refusal(
    'source_db_required',
    `${quoted(name)} holds several databases: ${listed}. Choose one with --source-db.`,
  );
}
