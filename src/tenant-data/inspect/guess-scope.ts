// Of the fields that hold tenants' keys, which say whose a document is? Taking `partnerId` for one
// would put a tenant's documents into its partner's dump, so a doubtful field is left out.
import type { Profile } from '../profile/profile.js';
import type { Shape } from '../ownership/scope.js';
import {
  hasScopeField,
  scopePathOf,
  weightOf,
  type Carrier,
  type KeyCandidate,
} from './guess-key.js';
import type { Proposed } from './inspection.js';
import { some, subjectOf } from './names.js';
import { shareOf } from './summary.js';

interface Field {
  path: string;
  carriers: Carrier[];
  weight: number;
}

export function guessScope(
  { carriers, record }: KeyCandidate,
  scopeField?: string,
): Proposed<Profile['scope']> {
  const proposed: Proposed<Profile['scope']> = {
    value: { scalar: [], array: [], map: [] },
    guesses: [],
    warnings: [],
  };
  const fields = byPath(carriers, scopeField);
  const subjects = [fields[0]?.path, record?.collection.name].map((name) => subjectOf(name ?? ''));
  const isTelling = (field: Field): boolean =>
    field === fields[0] || subjects.filter(Boolean).includes(subjectOf(field.path));
  const taken: Field[] = [];

  for (const field of [...fields.filter(isTelling), ...fields.filter((one) => !isTelling(one))]) {
    const { path } = field;
    if (taken.some((other) => overlap(path, other.path))) continue;
    const takenPaths = taken.map((other) => other.path);
    const standsAlone = field.carriers.every(
      (one) => !hasScopeField(one.from, takenPaths) && shareOf(one.from, one.field) >= 0.5,
    );
    if (!isTelling(field) && !standsAlone) {
      proposed.warnings.push({
        code: 'names_a_tenant',
        message: `"${path}" in ${placesOf(field)} holds tenants' keys, but seems to mention a tenant and not to name the owner. If it does name an owner, add it to "scope".`,
      });
      continue;
    }
    const shape = shapeOf(field);
    taken.push(field);
    proposed.value[shape].push(path);
    proposed.guesses.push({
      setting: `scope.${shape}`,
      value: path,
      evidence: evidenceFor(field, record && `${record.collection.name}.${record.key}`),
    });
  }
  return proposed;
}

function byPath(carriers: readonly Carrier[], first: string | undefined): Field[] {
  const fields = new Map<string, Field>();
  for (const carrier of carriers) {
    const path = scopePathOf(carrier);
    // Scope fields count in every collection, and every document has an `_id`.
    if (path === '_id' || path.includes('$')) continue;
    const field = fields.get(path) ?? { path, carriers: [], weight: path === first ? 1e9 : 0 };
    field.carriers.push(carrier);
    field.weight += weightOf(carrier);
    fields.set(path, field);
  }
  return [...fields.values()].sort((a, b) => b.weight - a.weight);
}

function overlap(one: string, other: string): boolean {
  return one.startsWith(`${other}.`) || other.startsWith(`${one}.`);
}

function shapeOf({ carriers }: Field): Shape {
  if (carriers.every(({ form }) => form === 'mapKey')) return 'map';
  return carriers.every(({ field }) => field.repeats) ? 'array' : 'scalar';
}

function placesOf({ carriers }: Field): string {
  return some([...new Set(carriers.map(({ from }) => from.name))]);
}

function evidenceFor(field: Field, list: string | undefined): string {
  const sum = (count: (carrier: Carrier) => number): number =>
    field.carriers.reduce((total, carrier) => total + count(carrier), 0);
  const present = `${sum((one) => one.field.documents)} of ${sum((one) => one.from.sampled)}`;
  const found = `${sum((one) => one.found)} of ${sum((one) => one.tried)}`;
  const what = shapeOf(field) === 'map' ? 'keys' : 'values';
  return (
    `In ${present} sampled documents of ${placesOf(field)}. ` +
    (list ? `${found} ${what} tried are in ${list}.` : 'No collection lists its values.')
  );
}
