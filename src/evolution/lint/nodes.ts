// Reading Postgres's parse tree.
import type { AlterTableCmd, ColumnDef, Constraint, Node, RangeVar } from 'libpg-query';

export function nameOf({ schemaname = 'public', relname = '' }: RangeVar = {}): string {
  return schemaname === 'public' ? relname : `${schemaname}.${relname}`;
}

export function wordsOf(nodes: Node[] = []): string[] {
  return nodes.flatMap((node) => ('String' in node ? (node.String.sval ?? []) : []));
}

/** From its parts, of which the last two count. */
export function dottedName(nodes: Node[] | undefined): string {
  const parts = wordsOf(nodes);
  return nameOf({ relname: parts.at(-1), schemaname: parts.at(-2) });
}

/** The name of an object of any kind, as DROP and RENAME give it. */
export function objectName(node: Node | undefined): string {
  if (!node) return '';
  if ('RangeVar' in node) return nameOf(node.RangeVar);
  if ('List' in node) return dottedName(node.List.items);
  if ('TypeName' in node) return dottedName(node.TypeName.names);
  if ('ObjectWithArgs' in node) return dottedName(node.ObjectWithArgs.objname);
  return dottedName([node]);
}

/** The node, and all within it. */
export function* nodesIn(part: unknown): Generator<Node> {
  if (typeof part !== 'object' || part === null) return;
  yield part as Node;
  for (const inner of Object.values(part)) yield* nodesIn(inner);
}

/** One command of an ALTER TABLE. */
export type Alteration = Omit<AlterTableCmd, 'subtype'> & { table: string; subtype: string };

export function alterationsOf(node: Node): Alteration[] {
  if (!('AlterTableStmt' in node)) return [];
  const { relation, cmds = [] } = node.AlterTableStmt;
  return cmds.flatMap((each) =>
    'AlterTableCmd' in each ? { subtype: '', ...each.AlterTableCmd, table: nameOf(relation) } : [],
  );
}

export function addedColumn({ subtype, def }: Alteration): ColumnDef | undefined {
  return subtype === 'AT_AddColumn' && def && 'ColumnDef' in def ? def.ColumnDef : undefined;
}

export function constraintsIn(part: unknown): Constraint[] {
  return [...nodesIn(part)].flatMap((node) => ('Constraint' in node ? node.Constraint : []));
}

/** For options in brackets, which may be switched off, as in `VACUUM (FULL false)`. */
export function hasOption(options: Node[] | undefined, name: string): boolean {
  return (options ?? []).some((option) => {
    if (!('DefElem' in option) || option.DefElem.defname !== name) return false;
    const { arg } = option.DefElem;
    if (arg && 'Integer' in arg) return Boolean(arg.Integer.ival);
    return !arg || !/^(false|off)$/i.test(wordsOf([arg]).join());
  });
}

export function constantOf(node: Node | undefined): string | undefined {
  if (!node || !('A_Const' in node)) return undefined;
  const { sval, ival, fval, boolval } = node.A_Const;
  if (boolval) return String(boolval.boolval ?? false);
  return ival ? String(ival.ival ?? 0) : (sval?.sval ?? fval?.fval);
}
