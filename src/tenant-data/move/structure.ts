// Keeps the target's collections, views and indexes in step with the source's.
import type { Warning } from '../../report.js';
import { createCollection, dropCollection, indexName, listIndexes } from '../mongo/catalog.js';
import { isEquivalent, lifetimeOf } from '../mongo/index-specs.js';
import { searchIndexWarnings } from '../mongo/search-indexes.js';
import { viewOn } from '../read/source.js';
import {
  abortIndexBuilds,
  awaitIndexBuilds,
  buildIndexes,
  dropIndexes,
  planIndexes,
} from '../write/indexes.js';
import type { Pair } from '../write/pair.js';
import { checkCanReceive } from '../write/preconditions.js';
import { isUsedByOthers, mirrorOptions } from './changed-options.js';
import type { Move } from './context.js';
import type { Written } from './record.js';

/** Records that the collection is about to be written, and makes it if the target lacks it. */
export async function prepareTarget(
  move: Move,
  pair: Pair,
  note: Partial<Written> = {},
): Promise<void> {
  const { record, leases } = move;
  const { name, from } = pair;
  const { db } = leases.target.database;
  const exists = move.databases.target.get(name) !== undefined;
  if (exists && record.written.has(name)) return;

  const warnings: Warning[] = await checkCanReceive(db, { ...pair, options: from.options });
  const { options } = move.databases.definitionOf(pair, warnings);
  warnings.push(...(await searchIndexWarnings(move.databases.source.db, from, db)));
  const written = { options: from.options.toString('base64'), builtIndexes: [], ...note, warnings };
  if (record.written.has(name)) await record.setWritten(name, written);
  else await record.decideWritten(name, { isNew: !exists, ...written });
  if (!exists) {
    await leases.target.check();
    await createCollection(db, { ...from, options });
    move.databases.target.add({ ...pair.to, options });
  }
  if (record.facts.isIndexed) await mirrorIndexes(move, pair);
}

/**
 * Makes or drops what is the tenant's whole, and carries views over. Returns whether the
 * collection was made anew, and so has none of its documents.
 */
export async function mirrorCollection(move: Move, pair: Pair): Promise<boolean> {
  const { record, databases, leases } = move;
  const { name, from, to } = pair;
  const isInSource = databases.source.get(name) !== undefined;
  if (from.claim.kind !== 'namespaced') {
    const isWanted = from.type === 'view' && record.written.has(viewOn(from));
    if (isWanted && !databases.target.get(name)) await prepareTarget(move, pair);
    await mirrorOptions(move, pair);
    return false;
  }

  const isAsMade =
    from.type === to.type && record.written.get(name)?.options === from.options.toString('base64');
  if (databases.target.get(name)) {
    if (isInSource && isAsMade) return record.written.get(name)?.needsSweep ?? false;
    if (!record.written.has(name)) return false;
    if (!record.written.get(name)!.isNew) await move.keepAllIn(to);
    await record.setWritten(name, { needsSweep: true, isNew: true });
    await leases.target.check();
    await dropCollection(leases.target.database.db, name);
    databases.target.remove(name);
  }
  if (isInSource) await prepareTarget(move, databases.pair(name)!, { needsSweep: true });
  return isInSource;
}

/**
 * Builds the indexes that the target lacks, and drops those of ours that the source has dropped.
 * Returns whether one of those may have expired documents that the source still has.
 */
export async function mirrorIndexes(move: Move, pair: Pair): Promise<boolean> {
  const { record, databases, leases, options, work } = move;
  const { name, from, to } = pair;
  const written = record.written.get(name);
  const isInBoth = databases.source.get(name) && databases.target.get(name);
  if (!written || !isInBoth || from.type === 'view') return false;
  const { db } = leases.target.database;
  const specs = await listIndexes(databases.source.db, from);
  const { indexes } = databases.definitionOf(pair, [], specs);

  await awaitIndexBuilds(db, to, indexes, work);
  const outdatedSpecs = (await listIndexes(db, to))
    .filter((spec) => !indexes.some((wanted) => isEquivalent(wanted, spec)))
    .filter((spec) => written.builtIndexes.includes(indexName(spec)));
  const outdated = outdatedSpecs.map(indexName);
  await leases.target.check();
  await abortIndexBuilds(db, to, outdated);
  await dropIndexes(db, to, outdated);

  const plan = await planIndexes(db, {
    to,
    indexes,
    applySharedIndexes: options.applySharedIndexes,
    isUsedByOthers: () => isUsedByOthers(move, pair),
  });
  if (plan.toBuild.length > 0) {
    const builtIndexes = [...new Set([...written.builtIndexes, ...plan.toBuild.map(indexName)])];
    await record.setWritten(name, { builtIndexes });
    await leases.target.check();
    await buildIndexes(db, to, plan, work);
  }
  const isNews = ({ message }: Warning): boolean =>
    !written.warnings.some((known) => known.message === message);
  const warnings = plan.warnings.filter(isNews);
  if (warnings.length > 0)
    await record.setWritten(name, { warnings: [...written.warnings, ...warnings] });
  move.forgetIndexes(name);
  return outdatedSpecs.some((spec) => lifetimeOf(spec) !== undefined);
}
