import type { AlterTableCmd, Constraint, Node, RangeVar } from 'libpg-query';
import { nameOf, nodesIn, objectName, wordsOf } from './nodes.js';
import type { Breach, Rule } from './rules.js';

export const RENAMED_RELATIONS = ['OBJECT_TABLE', 'OBJECT_COLUMN', 'OBJECT_VIEW', 'OBJECT_MATVIEW'];
const NOT_NULL = ['CONSTR_NOTNULL', 'CONSTR_PRIMARY', 'CONSTR_IDENTITY'];
const INDEXED = ['CONSTR_UNIQUE', 'CONSTR_PRIMARY', 'CONSTR_EXCLUSION'];

/** Judges a file's statements in order, remembering what the earlier ones did. */
export class Statements {
  private readonly created = new Set<string>();
  /** Columns, as table.column, that an UPDATE has filled. */
  private readonly filled = new Set<string>();
  /** Columns that a validated check has proved not to be null. */
  private readonly proved = new Set<string>();
  /** From table.constraint to the columns that it proves, once validated. */
  private readonly checks = new Map<string, string[]>();

  /** A `wary` one knows that IF NOT EXISTS may create nothing. */
  constructor(private readonly options: { wary: boolean }) {}

  isNew(table: string): boolean {
    return this.created.has(table);
  }

  judge(node: Node): Breach[] {
    for (const inner of nodesIn(node)) this.noteBackfill(inner);
    const create = (table: RangeVar | undefined, ifNotExists = false): void => {
      if (!(ifNotExists && this.options.wary)) this.created.add(nameOf(table));
    };
    if ('CreateStmt' in node) create(node.CreateStmt.relation, node.CreateStmt.if_not_exists);
    if ('CreateTableAsStmt' in node)
      create(node.CreateTableAsStmt.into?.rel, node.CreateTableAsStmt.if_not_exists);
    if ('ViewStmt' in node && !node.ViewStmt.replace) this.created.add(nameOf(node.ViewStmt.view));
    if ('SelectStmt' in node && node.SelectStmt.intoClause)
      this.created.add(nameOf(node.SelectStmt.intoClause.rel));
    return this.breachesOf(node);
  }

  private breachesOf(node: Node): Breach[] {
    if ('AlterTableStmt' in node) {
      const table = nameOf(node.AlterTableStmt.relation);
      if (this.created.has(table)) return [];
      return (node.AlterTableStmt.cmds ?? []).flatMap((command) =>
        'AlterTableCmd' in command ? this.alteration(table, command.AlterTableCmd) : [],
      );
    }
    if ('IndexStmt' in node && !node.IndexStmt.concurrent) {
      const { relation } = node.IndexStmt;
      // ON ONLY builds nothing: it is the first step of indexing a partitioned table safely.
      return relation?.inh ? this.unlessNew('index-not-concurrent', nameOf(relation)) : [];
    }
    if ('RenameStmt' in node && RENAMED_RELATIONS.includes(node.RenameStmt.renameType ?? '')) {
      const { relation, subname, newname } = node.RenameStmt;
      const table = nameOf(relation);
      if (!this.created.has(table)) {
        return [{ rule: 'rename', subject: subname ? `${table}.${subname}` : table }];
      }
      if (!subname) {
        this.created.delete(table);
        this.created.add(nameOf({ ...relation, relname: newname }));
      }
    }
    if ('AlterObjectSchemaStmt' in node && node.AlterObjectSchemaStmt.relation) {
      return this.unlessNew('rename', nameOf(node.AlterObjectSchemaStmt.relation));
    }
    if ('DropStmt' in node) {
      const { removeType, behavior, objects = [] } = node.DropStmt;
      const dropsTables =
        removeType === 'OBJECT_TABLE' ||
        (removeType === 'OBJECT_SCHEMA' && behavior === 'DROP_CASCADE');
      // The columns of that type go with it.
      if (
        behavior === 'DROP_CASCADE' &&
        ['OBJECT_TYPE', 'OBJECT_DOMAIN'].includes(removeType ?? '')
      ) {
        return [{ rule: 'drop-outside-contract', subject: 'the columns of a dropped type' }];
      }
      if (!dropsTables) return [];
      return objects.flatMap((object) =>
        this.unlessNew('drop-outside-contract', objectName(object)),
      );
    }
    return [];
  }

  private alteration(table: string, { subtype, name, def }: AlterTableCmd): Breach[] {
    const subject = `${table}.${name}`;
    if (subtype === 'AT_DropColumn') return [{ rule: 'drop-outside-contract', subject }];
    if (subtype === 'AT_AlterColumnType') return [{ rule: 'type-change', subject }];
    if (subtype === 'AT_SetNotNull') return this.unlessFilled([subject]);
    if (subtype === 'AT_ValidateConstraint') {
      // A check from an earlier file cannot be read here, and is taken to prove what follows.
      for (const column of this.checks.get(subject) ?? [`${table}.*`]) this.proved.add(column);
    }
    if (subtype === 'AT_AddConstraint' && def && 'Constraint' in def) {
      return this.constraint(table, def.Constraint);
    }
    if (subtype !== 'AT_AddColumn' || !def || !('ColumnDef' in def)) return [];

    const { colname, constraints = [], typeName } = def.ColumnDef;
    const kinds = constraints.map(
      (each) => ('Constraint' in each && each.Constraint.contype) || '',
    );
    const isSerial = /^(small|big)?serial\d?$/.test(wordsOf(typeName?.names).join('.'));
    const added = `${table}.${colname}`;
    if (isSerial || kinds.some((kind) => NOT_NULL.includes(kind))) {
      return [{ rule: 'add-not-null-column', subject: added }];
    }
    return kinds.includes('CONSTR_UNIQUE')
      ? [{ rule: 'index-not-concurrent', subject: added }]
      : [];
  }

  private constraint(table: string, constraint: Constraint): Breach[] {
    const { contype = '', conname, indexname, keys, raw_expr, skip_validation } = constraint;
    if (INDEXED.includes(contype) && !indexname) {
      return [{ rule: 'index-not-concurrent', subject: table }];
    }
    const names = contype === 'CONSTR_NOTNULL' ? wordsOf(keys) : provedNotNull(raw_expr);
    const columns = names.map((column) => `${table}.${column}`);
    this.checks.set(`${table}.${conname}`, columns);
    return contype === 'CONSTR_NOTNULL' && !skip_validation ? this.unlessFilled(columns) : [];
  }

  /** An UPDATE may stand anywhere in a statement, such as inside WITH. */
  private noteBackfill(node: Node): void {
    const note = (relation: RangeVar | undefined, targets: Node[] = []): void => {
      for (const target of targets) {
        if ('ResTarget' in target) this.filled.add(`${nameOf(relation)}.${target.ResTarget.name}`);
      }
    };
    if ('UpdateStmt' in node) note(node.UpdateStmt.relation, node.UpdateStmt.targetList);
    for (const clause of ('MergeStmt' in node && node.MergeStmt.mergeWhenClauses) || []) {
      const isUpdate =
        'MergeWhenClause' in clause && clause.MergeWhenClause.commandType === 'CMD_UPDATE';
      if (isUpdate && 'MergeStmt' in node)
        note(node.MergeStmt.relation, clause.MergeWhenClause.targetList);
    }
  }

  private unlessNew(rule: Rule, table: string): Breach[] {
    return this.created.has(table) ? [] : [{ rule, subject: table }];
  }

  private unlessFilled(columns: string[]): Breach[] {
    return columns
      .filter(
        (column) => !this.proved.has(column) && !this.proved.has(column.replace(/[^.]+$/, '*')),
      )
      .map((subject) => ({
        rule: this.filled.has(subject) ? 'not-null-unproved' : 'set-not-null',
        subject,
      }));
  }
}

function provedNotNull(check: Node | undefined): string[] {
  if (check && 'BoolExpr' in check && check.BoolExpr.boolop === 'AND_EXPR') {
    return (check.BoolExpr.args ?? []).flatMap(provedNotNull);
  }
  if (!check || !('NullTest' in check) || check.NullTest.nulltesttype !== 'IS_NOT_NULL') return [];
  const { arg } = check.NullTest;
  return arg && 'ColumnRef' in arg ? wordsOf(arg.ColumnRef.fields).slice(-1) : [];
}
