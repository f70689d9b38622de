// Partial indexes, views and validators hold values too. One that is compared with a kept field
// stays. One that must equal a masked field is masked alike. Any other could be anything.
import { editContainer, editDocument, itemsOf, textOf, type Edit } from '../../../bson/edit.js';
import { numberOf } from '../../../bson/identity.js';
import { BsonType, isContainer, type RawValue, type Walker } from '../../../bson/walker.js';
import { couldBeData } from './data-keys.js';
import type { Tools } from './masker.js';
import { ONE_TO_ONE } from './rules.js';
import type { PathNode } from './tree.js';
import type { Changing } from './values.js';

const setOf = (words: string): Set<string> => new Set(words.split(' '));

const LOGICAL = setOf('$and $or $nor');
const EQUALITIES = setOf('$eq $ne $in $nin $all $not');
const ABOUT_SHAPE = setOf('$exists $type $size $options');
const KEEPS_FIELDS = setOf('$match $sort $limit $skip');
/** In a pipeline, their text is the name of a field, a collection, a type or a unit. */
const NAMING = setOf('$unionWith $count $unset $meta $type');
const NAMING_ARGUMENTS = setOf(
  'from as localField foreignField connectFromField connectToField depthField includeArrayIndex ' +
    'coll to format timezone unit startOfWeek',
);
/** Under any other operator, `from` and `to` are fields, and hold data. */
const HAS_NAMING_ARGUMENTS =
  /^\$(lookup|graphLookup|unionWith|unwind|convert|map|filter|date\w+|dayOf\w+|iso\w+|year|month|week|hour|minute|second|millisecond)$/;
const SUBSCHEMAS = setOf('items additionalItems allOf anyOf oneOf not');
/** Counts, positions and factors. A longer number may be somebody's. */
const LARGEST_PLAIN_NUMBER = 9999;

/** For one definition. */
export class Literals {
  /** Whether it holds a value or a key that can be neither vouched for nor masked. */
  isUnsafe = false;

  /** `tree` is absent where the documents that the definition sees have no rules of their own. */
  constructor(
    private tree: PathNode | undefined,
    private readonly tools: Tools,
    private readonly isValidator = false,
  ) {}

  inQuery(query: Buffer): Buffer {
    return editDocument(query, (clause) => this.inClause(clause, ''));
  }

  inPipeline(pipeline: Buffer): Buffer {
    return editDocument(pipeline, (stage) =>
      editContainer(stage, (operator) => {
        const name = operator.key();
        if (name === '$match') return editContainer(operator, (one) => this.inClause(one, ''));
        if (name !== '$limit' && name !== '$skip') this.inExpression(operator);
        if (!KEEPS_FIELDS.has(name)) this.tree = undefined;
        return undefined;
      }),
    );
  }

  /** A path may spell out a key of a map. */
  checkPath(path: string): void {
    const { key, people, check } = this.tools;
    const nodes = this.tree?.along(path) ?? [];
    const steps = path.split('.');
    const isData = (step: string, at: number): boolean => {
      if (key.texts.includes(step) || nodes[at]?.name === step) return false;
      const keyRule = (at > 0 ? nodes[at - 1] : this.tree)?.keyEntry?.rule;
      if (keyRule) return keyRule !== 'keep';
      return !/^(\d{1,3}|\$\*\*)$/.test(step) && couldBeData(step, at ? '' : undefined, people);
    };
    this.isUnsafe ||= check.findsAddressIn(path) || steps.some(isData);
  }

  private inClause(clause: Walker, prefix: string): Edit {
    const key = clause.key();
    if (LOGICAL.has(key)) {
      return editContainer(clause, (one) =>
        editContainer(one, (inner) => this.inClause(inner, prefix)),
      );
    }
    if (key === '$jsonSchema') return this.inSchema(clause, '');
    if (key.startsWith('$')) return this.inExpression(clause);
    this.checkPath(prefix + key);
    return this.inCondition(clause, prefix + key, true);
  }

  private inCondition(element: Walker, path: string, isEquality: boolean): Edit {
    if (!isContainer(element.type)) return this.comparedWith(path, element.value(), isEquality);
    return editContainer(element, (inner) => {
      const key = inner.key();
      if (element.type === BsonType.array) return this.inCondition(inner, path, isEquality);
      if (ABOUT_SHAPE.has(key)) return undefined;
      if (!key.startsWith('$') || LOGICAL.has(key)) return this.inClause(inner, `${path}.`);
      return this.inCondition(inner, path, EQUALITIES.has(key) || key === '$elemMatch');
    });
  }

  private comparedWith(path: string, value: RawValue, isEquality: boolean): Edit {
    const rule = this.tree?.at(path)?.rule;
    if (rule === 'keep') return this.checkText(value);
    if (this.saysNothing(value) && !(rule && isEquality && numberOf(value) !== undefined))
      return undefined;
    // A validator's pattern is about form. That of a view or an index picks somebody out.
    if (this.isValidator && (value.type === BsonType.regex || !isEquality) && !numberOf(value))
      return this.checkPattern(value);
    const isMaskable = rule && isEquality && ONE_TO_ONE.includes(rule);
    const masked = isMaskable ? this.tools.values.mask(rule as Changing, value) : undefined;
    this.isUnsafe ||= !masked;
    return masked;
  }

  private inSchema(schema: Walker, path: string): Edit {
    if (schema.type === BsonType.array)
      return editContainer(schema, (one) => this.inSchema(one, path));
    if (schema.type !== BsonType.document) return undefined;
    const below = (key: string): string => (path ? `${path}.${key}` : key);
    return editContainer(schema, (keyword) => {
      const key = keyword.key();
      if (SUBSCHEMAS.has(key)) return this.inSchema(keyword, path);
      if (key === 'enum') return this.inCondition(keyword, path, true);
      if (key === 'bsonType' || key === 'type') return undefined;
      if (key === 'additionalProperties') return this.inSchema(keyword, below('$**'));
      if (!['properties', 'patternProperties', 'dependencies'].includes(key))
        return this.checkPattern(keyword.value());
      return editContainer(keyword, (property) => {
        const inner = key === 'properties' ? below(property.key()) : below('$**');
        this.checkPath(inner);
        return this.inSchema(property, inner);
      });
    });
  }

  /** Nothing in an expression is masked: it is safe as it is, or not at all. */
  private inExpression(element: Walker, isKept = false): undefined {
    const value = element.value();
    const key = element.key();
    // Those stages see other documents, whose fields have other rules.
    if (key === 'pipeline' || key === '$facet') this.tree = undefined;
    const text = textOf(value);
    if (!key.startsWith('$') && !/^\d+$/.test(key)) this.checkPath(key);
    if (isContainer(value.type)) {
      const operands = value.type === BsonType.array ? itemsOf(value.bytes).map(textOf) : [];
      const fields = operands.flatMap((one) => (one?.startsWith('$') ? one.slice(1) : []));
      const areKept = fields.every(
        (field) => !field.startsWith('$') && this.tree?.at(field)?.rule === 'keep',
      );
      const isCompared = /^\$(eq|ne|in|gte?|lte?)$/.test(key) && fields.length > 0 && areKept;
      const holdsNames = key === '$unset' || key === '$type';
      // What a kept field is compared with may be an expression, about any other field.
      const staysKept = isKept && value.type === BsonType.array;
      const hasArguments = HAS_NAMING_ARGUMENTS.test(key);
      for (const inner = element.enter(); inner.next();) {
        const isName = holdsNames || (hasArguments && NAMING_ARGUMENTS.has(inner.key()));
        this.inExpression(inner, staysKept || isCompared || isName);
      }
    } else if (text?.startsWith('$') && key !== '$literal') {
      this.checkPath(text.replace(/^\$+/, ''));
    } else if (isKept || NAMING.has(key)) {
      this.checkText(value);
    } else {
      this.isUnsafe ||= !this.saysNothing(value);
    }
  }

  private saysNothing(value: RawValue): boolean {
    const { objectId, boolean, null: none, minKey, maxKey } = BsonType;
    if (([objectId, boolean, none, minKey, maxKey] as number[]).includes(value.type)) return true;
    const text = textOf(value);
    if (text !== undefined && !/[\p{L}\p{N}]/u.test(text)) return true;
    const isSmall = Math.abs(Number(numberOf(value))) <= LARGEST_PLAIN_NUMBER;
    return isSmall || this.tools.key.matches(value);
  }

  private checkText({ bytes }: RawValue): undefined {
    this.isUnsafe ||= this.tools.check.findsAddressIn(bytes.toString().replaceAll('\\', ''));
  }

  /** Patterns and descriptions are about form, as a rule. One that names a user is not. */
  private checkPattern(value: RawValue): undefined {
    if (isContainer(value.type)) return void itemsOf(value.bytes).map((one) => this.checkText(one));
    this.checkText(value);
    const text = value.type === BsonType.regex ? value.bytes.toString() : (textOf(value) ?? '');
    this.isUnsafe ||= text.split(/[^\p{L}\p{N}]+/u).some((word) => this.tools.people.goBy(word));
  }
}
