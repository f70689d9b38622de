// What takes no long lock, but pulls something away from under the release that is still running.
import type { Node } from 'libpg-query';
import { ON_A_TABLE, tableOfPart } from './locks.js';
import type { Made } from './made.js';
import { alterationsOf, dottedName, nameOf, objectName, type Alteration } from './nodes.js';
import type { Breach, Rule } from './rules.js';
import { RENAMED_RELATIONS } from './statements.js';

/** The kinds of object that an application's queries name. Tables and columns have stricter rules. */
const NAMED =
  /^OBJECT_(VIEW|MATVIEW|FOREIGN_TABLE|FUNCTION|PROCEDURE|ROUTINE|AGGREGATE|TYPE|DOMAIN|SEQUENCE|SCHEMA|EXTENSION|DATABASE|ATTRIBUTE)$/;
const DROPS_A_PROMISE = /^AT_Drop(NotNull|Constraint|Identity|Expression)$/;
const TAKES_ACCESS = /^AT_((Enable|Force|Disable)RowSecurity|Disable(Trig|TrigAll|TrigUser|Rule))$/;

export function breaksRunningCode(node: Node, made: Made): Breach[] {
  const unlessMade = (rule: Rule, names: string[]): Breach[] =>
    names.filter((name) => !made.has(name)).map((subject) => ({ rule, subject }));

  if ('DropStmt' in node) {
    const { removeType = '', objects = [] } = node.DropStmt;
    if (NAMED.test(removeType)) return unlessMade('drop-in-use', objects.map(objectName));
    if (ON_A_TABLE.test(removeType)) return unlessMade('access-change', objects.map(tableOfPart));
  }
  if ('DropdbStmt' in node) return [{ rule: 'drop-in-use', subject: `${node.DropdbStmt.dbname}` }];
  if ('DropOwnedStmt' in node) return [{ rule: 'drop-in-use', subject: 'what the role owns' }];
  if ('RenameStmt' in node) {
    const { renameType = '', relation, object, subname } = node.RenameStmt;
    if (NAMED.test(renameType) && !RENAMED_RELATIONS.includes(renameType))
      return unlessMade('rename-in-use', [nameOf(relation) || objectName(object) || `${subname}`]);
  }
  if ('AlterObjectSchemaStmt' in node && node.AlterObjectSchemaStmt.object)
    return unlessMade('rename-in-use', [objectName(node.AlterObjectSchemaStmt.object)]);
  if ('AlterEnumStmt' in node && node.AlterEnumStmt.oldVal !== undefined)
    return unlessMade('rename-in-use', [dottedName(node.AlterEnumStmt.typeName)]);
  if ('GrantStmt' in node && !node.GrantStmt.is_grant)
    return unlessMade('access-change', (node.GrantStmt.objects ?? []).map(objectName));
  if ('DoStmt' in node) return [{ rule: 'not-checked', subject: 'DO' }];
  if ('CallStmt' in node) return [{ rule: 'not-checked', subject: 'CALL' }];
  return alterationsOf(node).flatMap((each) => (made.has(each.table) ? [] : altered(each, made)));
}

function altered({ table, subtype, name, def }: Alteration, made: Made): Breach[] {
  if (TAKES_ACCESS.test(subtype)) return [{ rule: 'access-change', subject: table }];
  const drops = DROPS_A_PROMISE.test(subtype) || (subtype === 'AT_ColumnDefault' && !def);
  const subject = `${table}.${name}`;
  return drops && !made.has(subject) ? [{ rule: 'drop-in-use', subject }] : [];
}
