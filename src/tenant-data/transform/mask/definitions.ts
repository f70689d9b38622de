// The indexes, validators and views that may go with masked documents.
import {
  documentValue,
  EMPTY_DOCUMENT,
  fieldsOf,
  getField,
  setField,
  stringValue,
} from '../../../bson/edit.js';
import type { Warning } from '../../../report.js';
import { indexName } from '../../mongo/catalog.js';
import { lifetimeOf, pathsOf } from '../../mongo/index-specs.js';
import { viewOn, type SourceCollection } from '../../read/source.js';
import { Literals } from './literals.js';
import type { Tools } from './masker.js';
import type { PathNode } from './tree.js';

const WHY = 'holds a value that may be personal, and that the rules cannot mask there';

type Definition = Pick<SourceCollection, 'options' | 'indexes'>;

/** It gives nothing for a view that must stay behind. */
export function maskedDefinition(
  collection: SourceCollection,
  trees: ReadonlyMap<string, PathNode>,
  tools: Tools,
  warnings: Warning[],
): Definition | undefined {
  const { name, options } = collection;
  const warn = (code: string, message: string): void => void warnings.push({ code, message });
  if (collection.type === 'view') {
    const pipeline = getField(options, 'pipeline');
    if (!pipeline) return { options, indexes: [] };
    const literals = new Literals(trees.get(viewOn(collection)), tools);
    const masked = { ...pipeline, bytes: literals.inPipeline(pipeline.bytes) };
    if (!literals.isUnsafe) return { options: setField(options, 'pipeline', masked), indexes: [] };
    warn('view_left_out', `The view "${name}" ${WHY}. It is left out.`);
    return undefined;
  }

  const tree = trees.get(name)!;
  const indexes = collection.indexes.flatMap((spec) => {
    const masked = maskedIndex(spec, tree, tools);
    const shown = pathsOf(spec).map((path) => tree.along(path).at(-1)?.path ?? '{key}');
    const index = `An index of "${name}" on ${shown.join(', ')}`;
    if (!masked) warn('index_left_out', `${index} ${WHY}. It is left out.`);
    const rule = lifetimeOf(spec) === undefined ? undefined : tree.at(pathsOf(spec)[0]!)?.rule;
    if (rule === 'date' || rule === 'blank')
      warn('masked_lifetime', `${index} lets documents expire by a date that is masked.`);
    return masked ?? [];
  });

  // A masked value is this tenant's alone, and a validator holds for its neighbours too.
  const validator = getField(options, 'validator')?.bytes;
  const literals = new Literals(tree, tools, true);
  if (!validator || (literals.inQuery(validator) === validator && !literals.isUnsafe))
    return { options, indexes };
  warn('validator_left_out', `The validator of "${name}" ${WHY}. It is left out.`);
  return { options: setField(options, 'validator', null), indexes };
}

function maskedIndex(spec: Buffer, tree: PathNode, tools: Tools): Buffer | undefined {
  const literals = new Literals(tree, tools);
  for (const path of pathsOf(spec)) literals.checkPath(path);
  for (const option of ['weights', 'wildcardProjection'])
    for (const [path] of fieldsOf(getField(spec, option)?.bytes ?? EMPTY_DOCUMENT))
      literals.checkPath(path);
  const filter = getField(spec, 'partialFilterExpression')?.bytes;
  const masked = filter && literals.inQuery(filter);
  if (literals.isUnsafe) return undefined;
  if (masked === filter && !tools.check.findsAddressIn(indexName(spec))) return spec;

  // Its name may repeat the value, and another tenant's index of that name has another filter.
  const name = `masked_${tools.values.maskText('token', indexName(spec))}`;
  const renamed = setField(spec, 'name', stringValue(name));
  return masked ? setField(renamed, 'partialFilterExpression', documentValue(masked)) : renamed;
}
