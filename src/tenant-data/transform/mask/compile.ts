// Fits the rules to a source's collections, and refuses those that would break its ownership, its
// links or its unique indexes. It reads no document.
import { fieldsOf, getField, getPath, textOf } from '../../../bson/edit.js';
import { indexName } from '../../mongo/catalog.js';
import { isSet, pathsOf } from '../../mongo/index-specs.js';
import type { ClaimedCollection, Ownership } from '../../ownership/ownership.js';
import { UniqueIndex } from '../../write/unique.js';
import { conditionPathsOf, linkedGroups, type LinkEnd } from './links.js';
import { ANY, CODE, entriesFor, invalidEntry, ONE_TO_ONE } from './rules.js';
import type { MaskingRules, Rule } from './rules.js';
import { PathNode, type Branch } from './tree.js';

type Collection = ClaimedCollection & { indexes: Buffer[] };

const DBREF_FIELDS = ['$id', '$ref', '$db'];
const OWNERSHIP = 'says whose a document is, or which';

/** By collection. */
export function compileRules(
  rules: MaskingRules,
  collections: readonly Collection[],
  ownership: Ownership,
): Map<string, PathNode> {
  const { profile, code } = ownership;
  const groups = linkedGroups(collections, profile, code);
  const trees = new Map<string, PathNode>();
  for (const collection of collections) {
    const ends = groups.flat().filter((end) => end.collection === collection.name);
    trees.set(collection.name, treeOf(rules, collection, ends, ownership));
  }
  for (const group of groups) maskAlike(group, trees, ownership);
  for (const collection of collections) checkUnique(collection, trees.get(collection.name)!);
  return trees;
}

function treeOf(
  rules: MaskingRules,
  collection: Collection,
  ends: readonly LinkEnd[],
  { code, key }: Ownership,
): PathNode {
  const { name, claim, options } = collection;
  const { fields, recordField } = claim.scope;
  const keyPaths = [...fields.map(({ path }) => path), ...(recordField ? [recordField] : [])];
  const idPaths = ['_id', ...ends.map(({ path }) => path)];
  const chunkPaths = claim.role === 'chunks' ? ['n', 'data'] : [];
  const withDbRef = (path: string): string[] => DBREF_FIELDS.map((field) => `${path}.${field}`);
  const maps = fields.filter(({ shape }) => shape === 'map');
  const branches: Branch[] = [
    ...entriesFor(rules, name, code).map((entry) => ({ steps: entry.steps, entry })),
    ...[...keyPaths, ...idPaths]
      .flatMap(withDbRef)
      .concat(chunkPaths)
      .map((path) => ({ steps: path.split('.') })),
    ...maps.map(({ path }): Branch => ({ steps: [...path.split('.'), CODE] })),
  ];
  const tree = PathNode.of(branches, key.texts);

  const forbid = (path: string, isAllowed: (rule: Rule) => boolean, why: string): void => {
    const nodes = tree.along(path);
    for (const node of nodes) {
      const { rule, entry } = node;
      const isOnTheWay = node !== tree.at(path);
      if (!rule || !entry || (isOnTheWay ? !removes(rule) : isAllowed(rule))) continue;
      // An entry for all other fields is not meant for this one.
      if (entry.steps.at(-1) === ANY && node.name !== undefined) node.rule = node.entry = undefined;
      else
        throw invalidEntry(name, entry.path, `"${rule}" cannot be used, since "${path}" ${why}.`);
    }
  };
  const deciding = ends.filter(({ isReference }) => !isReference).map(({ path }) => path);
  const timeField = textOf(getPath(options, 'timeseries.timeField'));
  for (const path of keyPaths) forbid(path, (rule) => !removes(rule), OWNERSHIP);
  for (const path of ['_id', ...deciding]) forbid(path, isOneToOne, OWNERSHIP);
  for (const path of conditionPathsOf(collection)) forbid(path, (r) => r === 'keep', OWNERSHIP);
  if (timeField) forbid(timeField, isOneToOne, 'is the time of a time series');
  if (claim.role === 'chunks') {
    forbid('n', (rule) => rule === 'keep', "orders a file's chunks");
    forbid('data', (rule) => rule === 'keep' || rule === 'blank', 'must keep its length');
    tree.at('n')!.rule = 'keep';
    tree.at('data')!.rule ??= 'blank';
  }

  for (const path of idPaths) giveRole(tree.at(path)!, 'id');
  for (const path of keyPaths) giveRole(tree.at(path)!, 'tenant');
  return tree;
}

/** A DBRef there holds the same id, beside the name of a collection. */
function giveRole(node: PathNode, role: PathNode['role']): void {
  node.role = node.at('$id')!.role = role;
  node.at('$ref')!.rule ??= 'keep';
  node.at('$db')!.rule ??= 'keep';
}

/** An end without a rule takes that of the others. */
function maskAlike(
  group: readonly LinkEnd[],
  trees: ReadonlyMap<string, PathNode>,
  { profile: { tenants } }: Ownership,
): void {
  const ends = group.flatMap((end) => {
    const node = trees.get(end.collection)?.at(end.path);
    return node && !(node.rule && removes(node.rule)) ? { ...end, node } : [];
  });
  const holdsKey = group.some(
    ({ collection, path }) => collection === tenants?.collection && path === tenants.key,
  );
  const ruled = ends
    .flatMap((end) =>
      [end.node, end.node.at('$id')!].flatMap(({ entry }) => (entry ? { ...end, entry } : [])),
    )
    // An entry for all other fields is not meant for a reference.
    .filter(({ entry }) => isOneToOne(entry.rule) || entry.steps.at(-1) !== ANY);
  const merging = ruled.find(({ entry }) => !isOneToOne(entry.rule));
  if (merging) {
    const { collection, entry } = merging;
    const problem = `it holds ids of "${group[0]!.collection}", and "${entry.rule}" can make two into one. Use "token".`;
    throw invalidEntry(collection, entry.path, problem);
  }
  const [first] = ruled;
  const other = ruled.find(({ entry }) => entry.rule !== first!.entry.rule);
  if (first && other) {
    const problem = `it holds the same ids as "${first.collection}.${first.path}", so it needs the same rule, "${first.entry.rule}".`;
    throw invalidEntry(other.collection, other.entry.path, problem);
  }
  for (const { node } of ends) {
    node.rule = node.at('$id')!.rule = first?.entry.rule;
    if (holdsKey) giveRole(node, 'tenant');
  }
}

function checkUnique(collection: Collection, tree: PathNode): void {
  const indexes = UniqueIndex.among(collection, collection.indexes).map(({ spec }) => spec);
  for (const spec of [undefined, ...indexes]) {
    for (const path of spec ? pathsOf(spec) : ['_id']) {
      const above = tree.along(path).filter(({ rule }) => rule && removes(rule));
      for (const { entry, keyEntry } of [...above, ...(tree.at(path)?.all() ?? [])]) {
        const merging = [entry, keyEntry].find((one) => one && !isOneToOne(one.rule));
        if (!merging || (merging.rule === 'drop' && spec && passesOverMissing(spec, path)))
          continue;
        const index = spec ? indexName(spec) : '_id_';
        const problem = `"${merging.rule}" can make two values into one, which the unique index "${index}" would refuse. Use "token", "email", "digits" or "date".`;
        throw invalidEntry(collection.name, merging.path, problem);
      }
    }
  }
}

/** Whether a document that lacks the path is not in the index at all. */
function passesOverMissing(spec: Buffer, path: string): boolean {
  const filter = getField(spec, 'partialFilterExpression');
  const condition = filter && fieldsOf(filter.bytes).find(([field]) => field === path)?.[1];
  const demandsField = ['$exists\0\x01', '$type\0'].some((text) => condition?.bytes.includes(text));
  return demandsField || (isSet(spec, 'sparse') && pathsOf(spec).length === 1);
}

function removes(rule: Rule): boolean {
  return rule === 'drop' || rule === 'blank';
}

function isOneToOne(rule: Rule): boolean {
  return ONE_TO_ONE.includes(rule);
}
