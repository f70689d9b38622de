// Which statements take a lock that blocks writes, and which of those hold it for long.
import type { Node } from 'libpg-query';
import type { Made } from './made.js';
import {
  addedColumn,
  alterationsOf,
  constraintsIn,
  dottedName,
  hasOption,
  nameOf,
  objectName,
  type Alteration,
} from './nodes.js';
import type { Breach, Rule } from './rules.js';

/** The weakest of Postgres's lock modes that conflicts with a write. */
const SHARE_LOCK = 5;
/** These take SHARE UPDATE EXCLUSIVE, beside which reads and writes go on. */
const GENTLE =
  /^AT_(ValidateConstraint|SetStatistics|(Set|Reset)(Rel)?Options|(ClusterOn|DropCluster)|DetachPartitionFinalize)$/;
const REWRITING = /^AT_Set(TableSpace|Logged|UnLogged|AccessMethod|Expression)$/;
const RELATIONS = /^OBJECT_(TABLE|VIEW|MATVIEW|INDEX)$/;
export const ON_A_TABLE = /^OBJECT_(TRIGGER|POLICY|RULE)$/;
const CHECKED = ['CONSTR_FOREIGN', 'CONSTR_CHECK'];
const EVERY_TABLE = 'every table';

export function isConcurrent(node: Node): boolean {
  if ('IndexStmt' in node) return Boolean(node.IndexStmt.concurrent);
  if ('DropStmt' in node) return Boolean(node.DropStmt.concurrent);
  if ('ReindexStmt' in node) return hasOption(node.ReindexStmt.params, 'concurrently');
  return alterationsOf(node).some(
    ({ def }) => def && 'PartitionCmd' in def && def.PartitionCmd.concurrent,
  );
}

/** The relations whose writes wait while this statement has its locks, or waits for them. */
export function blockedBy(node: Node): string[] {
  if (isConcurrent(node)) return [];
  const referenced = constraintsIn(node).flatMap(({ pktable }) => (pktable ? nameOf(pktable) : []));
  if ('CreateStmt' in node) {
    const { relation, partbound, inhRelations = [] } = node.CreateStmt;
    const parents = partbound ? inhRelations.map(objectName) : [];
    return [...parents, ...referenced].filter((table) => table !== nameOf(relation));
  }
  if ('AlterTableStmt' in node)
    return [...alterationsOf(node).flatMap(blockedByAlteration), ...referenced];
  if ('DropStmt' in node) {
    const { removeType = '', objects = [] } = node.DropStmt;
    if (RELATIONS.test(removeType)) return objects.map(objectName);
    return ON_A_TABLE.test(removeType) ? objects.map(tableOfPart) : [];
  }
  if ('IndexStmt' in node) return [nameOf(node.IndexStmt.relation)];
  if ('CreateTrigStmt' in node) return [nameOf(node.CreateTrigStmt.relation)];
  if ('RuleStmt' in node) return [nameOf(node.RuleStmt.relation)];
  if ('CreatePolicyStmt' in node) return [nameOf(node.CreatePolicyStmt.table)];
  if ('AlterPolicyStmt' in node) return [nameOf(node.AlterPolicyStmt.table)];
  if ('ViewStmt' in node && node.ViewStmt.replace) return [nameOf(node.ViewStmt.view)];
  if ('RenameStmt' in node && node.RenameStmt.relation) {
    return node.RenameStmt.renameType === 'OBJECT_INDEX' ? [] : [nameOf(node.RenameStmt.relation)];
  }
  if ('AlterObjectSchemaStmt' in node && node.AlterObjectSchemaStmt.relation)
    return [nameOf(node.AlterObjectSchemaStmt.relation)];
  return wholeTableWork(node)?.subjects ?? [];
}

/** A trigger's or a policy's name follows that of its table. */
export function tableOfPart(object: Node): string {
  return dottedName('List' in object ? object.List.items?.slice(0, -1) : []);
}

function blockedByAlteration({ table, subtype, def }: Alteration): string[] {
  if (subtype === 'AT_AttachPartition' && def && 'PartitionCmd' in def)
    return [nameOf(def.PartitionCmd.name)];
  return GENTLE.test(subtype) ? [] : [table];
}

export function longLocks(node: Node, made: Made): Breach[] {
  const work = wholeTableWork(node);
  if (!work) return alterationsOf(node).flatMap((each) => longAlteration(each, made));
  const { rule, subjects } = work;
  return subjects.filter((name) => !made.has(name)).map((subject) => ({ rule, subject }));
}

function wholeTableWork(node: Node): { rule: Rule; subjects: string[] } | undefined {
  const work = (rule: Rule, subjects: string[]): ReturnType<typeof wholeTableWork> => ({
    rule,
    subjects,
  });
  if (isConcurrent(node)) return undefined;
  if ('TruncateStmt' in node)
    return work('truncate', (node.TruncateStmt.relations ?? []).map(objectName));
  if ('LockStmt' in node && (node.LockStmt.mode ?? 0) >= SHARE_LOCK)
    return work('explicit-lock', (node.LockStmt.relations ?? []).map(objectName));
  if ('VacuumStmt' in node && hasOption(node.VacuumStmt.options, 'full')) {
    const tables = node.VacuumStmt.rels?.flatMap((each) =>
      'VacuumRelation' in each ? nameOf(each.VacuumRelation.relation) : [],
    );
    return work('table-rewrite', tables ?? [EVERY_TABLE]);
  }
  if ('ClusterStmt' in node)
    return work('table-rewrite', [nameOf(node.ClusterStmt.relation) || EVERY_TABLE]);
  if ('AlterTableMoveAllStmt' in node) return work('table-rewrite', [EVERY_TABLE]);
  if ('ReindexStmt' in node)
    return work('reindex-not-concurrent', [nameOf(node.ReindexStmt.relation) || EVERY_TABLE]);
  if ('DropStmt' in node && node.DropStmt.removeType === 'OBJECT_INDEX')
    return work('drop-index-not-concurrent', (node.DropStmt.objects ?? []).map(objectName));
  if ('RefreshMatViewStmt' in node && !node.RefreshMatViewStmt.concurrent)
    return work('refresh-not-concurrent', [nameOf(node.RefreshMatViewStmt.relation)]);
  if ('AlterDomainStmt' in node) {
    const { subtype, def, typeName } = node.AlterDomainStmt;
    // The grammar's letters for SET NOT NULL and ADD CONSTRAINT. Both check every column of the type.
    const scans = subtype === 'O' || (subtype === 'C' && !constraintsIn(def)[0]?.skip_validation);
    if (scans) return work('constraint-scans', [dottedName(typeName)]);
  }
  return undefined;
}

function longAlteration(alteration: Alteration, made: Made): Breach[] {
  const { table, subtype, def } = alteration;
  const partition = def && 'PartitionCmd' in def ? def.PartitionCmd : undefined;
  if (partition?.bound) {
    const subject = nameOf(partition.name);
    return made.isLive(subject) && !made.hasValidated(subject)
      ? [{ rule: 'attach-scans', subject }]
      : [];
  }
  if (made.has(table)) return [];

  const rules = new Set<Rule>();
  if (subtype === 'AT_DetachPartition' && !partition?.concurrent)
    rules.add('detach-not-concurrent');
  if (REWRITING.test(subtype)) rules.add('table-rewrite');
  const column = addedColumn(alteration);
  if (made.isCheckedDomain(dottedName(column?.typeName?.names))) rules.add('table-rewrite');
  for (const { contype = '', skip_validation, raw_expr, generated_kind } of constraintsIn(def)) {
    if (CHECKED.includes(contype) && !skip_validation) rules.add('constraint-scans');
    if (contype === 'CONSTR_DEFAULT' && made.mayBeVolatile(raw_expr)) rules.add('volatile-default');
    if (contype === 'CONSTR_GENERATED' && generated_kind === 's') rules.add('table-rewrite');
  }
  const subject = column ? `${table}.${column.colname}` : table;
  return [...rules].map((rule) => ({ rule, subject }));
}
