// A `collMod` in the source, of a collection or view that the target has already.
import { getField } from '../../bson/edit.js';
import { listCollections } from '../mongo/catalog.js';
import { knownOptions, VALIDATION_OPTIONS } from '../mongo/collection-options.js';
import { toDriverValue } from '../mongo/driver-values.js';
import { isTransient, serverCode } from '../mongo/retries.js';
import { DURABLE } from '../mongo/write-command.js';
import type { Pair } from '../write/pair.js';
import { hasOptions, holdsOthers } from '../write/preconditions.js';
import type { Move } from './context.js';

/** What `collMod` can change, and the value by which it takes each away. */
const WHEN_ABSENT: Record<string, unknown> = {
  validator: {},
  expireAfterSeconds: 'off',
  changeStreamPreAndPostImages: { enabled: false },
};
const OF_VIEWS = ['viewOn', 'pipeline'];
const CHANGEABLE = [...new Set([...VALIDATION_OPTIONS, ...Object.keys(WHEN_ABSENT)])];

/** Follows the change where the collection is the move's own, and otherwise warns of it. */
export async function mirrorOptions(move: Move, pair: Pair): Promise<void> {
  const { record, databases, leases } = move;
  const { name, from, to } = pair;
  const { db } = databases.target;
  const written = record.written.get(name);
  const latest = from.options.toString('base64');
  if (!written || written.options === latest) return;
  if (!databases.source.get(name) || !databases.target.get(name)) return;

  const warnings = [...written.warnings];
  const own = databases.definitionOf(pair, warnings);
  if (written.isNew && (to.type === 'view' || !(await isUsedByOthers(move, pair)))) {
    await leases.target.check();
    const changes = changesBetween(to, knownOptions(own.options).options);
    await db.command({ collMod: name, ...changes, writeConcern: DURABLE }).catch((error) => {
      // It takes a right that the readWrite role lacks.
      if (isTransient(error) || serverCode(error) === undefined) throw error;
    });
  }
  const [now] = await listCollections(db, name);
  if (now) databases.target.add({ ...to, options: now.options });
  if (now && !hasOptions(now, own.options)) {
    const message = `The options of "${name}" were changed in the source during the move. The target's are kept: compare the two, above all their validators, which may refuse the tenant's writes.`;
    warnings.push({ code: 'options_differ', message });
  }
  const distinct = new Map(warnings.map((warning) => [warning.message, warning]));
  await record.setWritten(name, { options: latest, warnings: [...distinct.values()] });
}

/** A child names no tenant, so there it counts only whether the move has made the collection. */
export async function isUsedByOthers(
  { record, databases }: Move,
  { name, to }: Pair,
): Promise<boolean> {
  if (to.claim.parents.length > 0) return !record.written.get(name)?.isNew;
  return holdsOthers(databases.target.db, to);
}

function changesBetween({ type, options }: Pair['to'], wanted: Buffer): Record<string, unknown> {
  const changes: Record<string, unknown> = {};
  for (const name of type === 'view' ? OF_VIEWS : CHANGEABLE) {
    const value = getField(wanted, name);
    if (value) changes[name] = toDriverValue(value);
    else if (getField(options, name) && name in WHEN_ABSENT) changes[name] = WHEN_ABSENT[name];
  }
  return changes;
}
