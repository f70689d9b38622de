import type { Node } from 'libpg-query';
import { alterationsOf, constraintsIn, dottedName, nameOf, nodesIn, wordsOf } from './nodes.js';
import type { Statements } from './statements.js';
import { NOT_VOLATILE } from './volatility.js';

/** What the file has made so far. No running code knows of it, so nothing done to it can hurt. */
export class Made {
  /** Types, functions, sequences, schemas, indexes of new tables, and `table.constraint`. */
  private readonly objects = new Set<string>();
  private readonly steadyFunctions = new Set(NOT_VOLATILE);
  private readonly checkedDomains = new Set<string>();
  private readonly validatedTables = new Set<string>();

  constructor(private readonly statements: Statements) {}

  isLive(table: string): boolean {
    return !this.statements.isNew(table);
  }

  has(name: string): boolean {
    return this.objects.has(name) || !this.isLive(name);
  }

  hasValidated(table: string): boolean {
    return this.validatedTables.has(table);
  }

  isCheckedDomain(type: string): boolean {
    return this.checkedDomains.has(type);
  }

  mayBeVolatile(expression: Node | undefined): boolean {
    return [...nodesIn(expression)].some(
      (node) =>
        'FuncCall' in node &&
        !this.steadyFunctions.has(dottedName(node.FuncCall.funcname).replace(/^pg_catalog\./, '')),
    );
  }

  note(node: Node): void {
    const name = nameMadeBy(node);
    if (name) this.objects.add(name);
    if ('IndexStmt' in node) {
      const { relation, idxname } = node.IndexStmt;
      if (!this.isLive(nameOf(relation)))
        this.objects.add(nameOf({ ...relation, relname: idxname }));
    }
    if (name && 'CreateDomainStmt' in node) {
      const kinds = constraintsIn(node).map(({ contype }) => contype);
      if (kinds.includes('CONSTR_CHECK') || kinds.includes('CONSTR_NOTNULL'))
        this.checkedDomains.add(name);
    }
    if ('CreateFunctionStmt' in node && isDeclaredSteady(node.CreateFunctionStmt.options)) {
      this.steadyFunctions.add(dottedName(node.CreateFunctionStmt.funcname));
    }
    for (const { table, subtype, name: constraint, def } of alterationsOf(node)) {
      for (const { conname } of constraintsIn(def)) this.objects.add(`${table}.${conname}`);
      if (def && 'ColumnDef' in def && subtype === 'AT_AddColumn')
        this.objects.add(`${table}.${def.ColumnDef.colname}`);
      if (subtype !== 'AT_ValidateConstraint') continue;
      // The check that proves a column not null is dropped again, once it has done that.
      this.objects.add(`${table}.${constraint}`);
      this.validatedTables.add(table);
    }
  }
}

function nameMadeBy(node: Node): string | undefined {
  if ('CreateEnumStmt' in node) return dottedName(node.CreateEnumStmt.typeName);
  if ('CreateDomainStmt' in node) return dottedName(node.CreateDomainStmt.domainname);
  if ('CompositeTypeStmt' in node) return nameOf(node.CompositeTypeStmt.typevar);
  if ('CreateFunctionStmt' in node && !node.CreateFunctionStmt.replace)
    return dottedName(node.CreateFunctionStmt.funcname);
  if ('CreateSeqStmt' in node && !node.CreateSeqStmt.if_not_exists)
    return nameOf(node.CreateSeqStmt.sequence);
  if ('CreateSchemaStmt' in node && !node.CreateSchemaStmt.if_not_exists)
    return node.CreateSchemaStmt.schemaname;
  return undefined;
}

function isDeclaredSteady(options: Node[] = []): boolean {
  return options.some((option) => {
    if (!('DefElem' in option)) return false;
    const { defname, arg } = option.DefElem;
    return defname === 'volatility' && arg && wordsOf([arg])[0] !== 'volatile';
  });
}
