import type { SettingsOf } from '../../../client/services.js';
import type { Warning } from '../../../report.js';
import { notEmpty, type Route } from '../kind.js';
import { refuseCollisions, refuseMissingLookups, refuseUnfitRows } from './constraints.js';
import { readForeignKeys, refuseOutsideReferences } from './foreign-keys.js';
import {
  nameLargeObjects,
  nameUnlistedTables,
  refuseLargeObjects,
  refuseUnlistedHeirs,
} from './left-behind.js';
import { explainRefusal } from './refusals.js';
import { checkRights, nameTriggers } from './rights.js';
import { planSequences, type Advance } from './sequences.js';
import { hasRows, type Ends } from './tables.js';

type Checked = Promise<{ warnings: Warning[]; advances: Advance[] }>;

export async function checkMove(
  ends: Ends,
  transfer: Route<SettingsOf<'postgres'>>,
  options: { staleCopy: boolean; frozen: boolean },
): Checked {
  const checked = await checkArrival(ends, transfer, options);
  if (options.frozen) return checked;
  const { client, tables } = ends.source;
  checked.warnings.push(
    ...(await nameUnlistedTables(client, tables, transfer, transfer.source)),
    ...(await nameLargeObjects(client, transfer)),
    ...(await nameTriggers(ends, transfer)),
  );
  return checked;
}

/**
 * The checks of a dry run and of a real one. It only reads. Under the freeze it leaves out what
 * the copy finds by itself, under the same code, and what only gives warnings.
 */
export async function checkArrival(
  ends: Ends,
  transfer: Route<SettingsOf<'postgres'>>,
  { staleCopy, frozen }: { staleCopy: boolean; frozen: boolean },
): Checked {
  const { pairs, source, target } = ends;
  const warnings = await checkRights(ends, transfer);
  for (const { client, tables } of [source, target]) {
    await refuseUnlistedHeirs(client, tables, transfer);
  }
  await refuseOutsideReferences(source.client, source.tables, transfer);
  for (const [from, to] of pairs) {
    if (!staleCopy && (await hasRows(to.client, to)))
      throw notEmpty(transfer, `rows in ${to.name}`);
    await refuseLargeObjects(from, transfer);
  }
  const sequences = await planSequences(ends, transfer);
  if (frozen) return sequences;

  // An undo makes this check, and so needs the rights for it.
  await refuseOutsideReferences(target.client, target.tables, transfer);
  const keys = await readForeignKeys(target.client, target.tables);
  for (const pair of pairs) {
    try {
      await refuseUnfitRows(pair, transfer);
      await refuseCollisions(pair, transfer);
      warnings.push(...(await refuseMissingLookups(ends, pair, keys, transfer)));
    } catch (error) {
      explainRefusal(transfer, pair[1].name)(error);
    }
  }
  warnings.push(...sequences.warnings);
  return { warnings, advances: sequences.advances };
}
