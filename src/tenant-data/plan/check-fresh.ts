// What a plan checks of new values, and what it advises where one is missing.
import { textOf } from '../../bson/edit.js';
import { valuesAtAnyDepth } from '../../bson/identity.js';
import type { Warning } from '../../report.js';
import { Refusal } from '../../runtime/errors.js';
import { looksGenerated } from '../ids/generated.js';
import { listIndexes } from '../mongo/catalog.js';
import { decidingPathsOf } from '../ownership/links.js';
import type { Fresh, FreshRule } from '../transform/fresh.js';
import { eachCollection } from '../work/each-collection.js';
import { UniqueIndex } from '../write/unique.js';
import type { ImportContext, ImportPair } from './context.js';

/** Refuses one value for several documents that need different ones, and names a path that none has. */
export async function checkFresh(context: ImportContext, fresh: Fresh): Promise<Warning[]> {
  const warnings: Warning[] = [];
  const pairs = context.pairs.filter(({ name }) => fresh.rulesOf(name).length > 0);
  await eachCollection(pairs, context.work, async (pair) => {
    const { name, from, to } = pair;
    const present = pair.exists ? await listIndexes(context.target.db, to) : [];
    const unique = UniqueIndex.among(to, [...from.indexes, ...present]);
    const keys = to.claim.scope.fields.map(({ path }) => path);
    for (const rule of fresh.rulesOf(name)) {
      const { path } = rule;
      const { documents, having } = await count(pair, rule, fresh);
      const isConstant = 'value' in rule || !/\{(value|random)\}/.test(rule.template);
      const isUnique = unique.some(
        ({ paths }) =>
          paths.includes(path) && paths.every((one) => one === path || keys.includes(one)),
      );
      if (isConstant && isUnique && ('value' in rule ? documents : having) > 1) {
        throw new Refusal(
          'unique_collision',
          `Several documents would get the same "${path}", which is unique. Give it a "fresh" template with {value} or {random}.`,
        );
      }
      const message = `No document of the tenant in "${name}" had "${path}". It is added to ${documents}.`;
      if ('value' in rule && having === 0) warnings.push({ code: 'new_field', message });
    }
  });
  return warnings;
}

/** The entry that would cure a collision on the index, where a new value can. */
export function freshRemedy(
  { request, source }: ImportContext,
  { name, from }: ImportPair,
  paths: readonly string[],
  documents: readonly Buffer[],
): string | undefined {
  const email = from.claim.role === 'users' && source.ownership.profile.users!.email;
  const fixed = ['_id', ...decidingPathsOf(from.claim)];
  if (request.mode !== 'import' || paths.some((path) => path === email)) return undefined;
  const valuesOf = (path: string): (string | undefined)[] =>
    documents.flatMap((document) => valuesAtAnyDepth(document, path)).map(textOf);
  const free = paths.filter((path) => !fixed.includes(path) && valuesOf(path).length > 0);
  const path = free.find((one) => valuesOf(one).some(Boolean)) ?? free[0];
  if (path === undefined) return undefined;

  const text = valuesOf(path).find(Boolean);
  const isSecret = !text || looksGenerated(text) || /(key|token|secret)s?$/i.test(path);
  const isHost = /^[\w-]+(\.[\w-]+)+$/.test(text ?? '');
  const template = isSecret ? '{random}' : isHost ? '{code}.{value}' : '{value}-{code}';
  const entry = JSON.stringify({ [name]: { fresh: { [path]: template } } }).slice(1, -1);
  return `To give the new tenant its own, add ${entry} under "collections" in a version 2 tenancy profile, or use --set ${name}.${path}=VALUE.`;
}

/** It also tries the rule on each value, so that a dry run and a preflight refuse what it cannot do. */
async function count(
  pair: ImportPair,
  { path }: FreshRule,
  fresh: Fresh,
): Promise<{ documents: number; having: number }> {
  const counts = { documents: 0, having: 0 };
  for await (const batch of pair.from.read({ keysOnly: true, fields: [path] })) {
    counts.documents += batch.length;
    for (const values of batch.map((document) => valuesAtAnyDepth(document, path)))
      if (values.some((value) => fresh.valueFor(pair.name, path, value))) counts.having++;
  }
  return counts;
}
