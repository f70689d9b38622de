import type { Node, TransactionStmt } from 'libpg-query';
import { blockedBy, isConcurrent } from './locks.js';
import type { Made } from './made.js';
import { alterationsOf, constantOf, dottedName, nameOf, nodesIn } from './nodes.js';
import type { Breach } from './rules.js';

interface Transaction {
  /** The runner will end it. */
  isRunners: boolean;
  holdsLock: boolean;
  /** Set by SET LOCAL. */
  hasTimeout?: boolean;
  /** What a rollback goes back to. */
  hadTimeout: boolean;
}

/** Follows the file's transactions, the locks that they hold, and its lock time-out. */
export class Session {
  private transaction: Transaction | undefined;
  private hasTimeout = false;
  private hasAskedForTimeout = false;
  /** A file may step out of its runner's transaction with COMMIT, and back in with BEGIN. */
  private hasLeftRunners = false;

  constructor(private readonly made: Made) {}

  get isLeftOpen(): boolean {
    return this.transaction?.isRunners === false;
  }

  /** From here on, a runner wraps the statements in a transaction, on a fresh connection. */
  startUnderRunner(): void {
    this.hasTimeout = this.hasAskedForTimeout = false;
    this.begin(true);
  }

  judge(node: Node): Breach[] {
    if ('TransactionStmt' in node) return this.control(node.TransactionStmt);
    for (const inner of 'SelectStmt' in node ? nodesIn(node) : [node]) this.noteTimeout(inner);
    const { transaction, made } = this;
    const breaches: Breach[] = [];
    if (transaction && isConcurrent(node))
      breaches.push({ rule: 'concurrent-in-transaction', subject: 'CONCURRENTLY' });

    const blocked = blockedBy(node).find((name) => !made.has(name));
    // Once is enough, since one SET at the top mends them all.
    if (blocked && !(transaction?.hasTimeout ?? this.hasTimeout) && !this.hasAskedForTimeout) {
      breaches.push({ rule: 'lock-timeout', subject: blocked });
      this.hasAskedForTimeout = true;
    }
    if (blocked && transaction) transaction.holdsLock = true;
    const scanned = scannedBy(node).find((table) => made.isLive(table));
    if (scanned && (blocked || transaction?.holdsLock))
      breaches.push({ rule: 'scan-under-lock', subject: scanned });
    return breaches;
  }

  private control({ kind, chain }: TransactionStmt): Breach[] {
    const { transaction } = this;
    if (kind === 'TRANS_STMT_BEGIN' || kind === 'TRANS_STMT_START') {
      if (transaction) return [{ rule: 'unbalanced-transaction', subject: 'a second BEGIN' }];
      this.begin(this.hasLeftRunners);
    } else if (/^TRANS_STMT_(COMMIT|ROLLBACK|PREPARE)$/.test(kind ?? '')) {
      if (!transaction)
        return [{ rule: 'unbalanced-transaction', subject: 'an end with no BEGIN' }];
      if (kind === 'TRANS_STMT_ROLLBACK') this.hasTimeout = transaction.hadTimeout;
      this.hasLeftRunners = transaction.isRunners;
      this.transaction = undefined;
      if (chain) this.begin(transaction.isRunners);
    }
    return [];
  }

  private begin(isRunners: boolean): void {
    this.transaction = { isRunners, holdsLock: false, hadTimeout: this.hasTimeout };
  }

  private noteTimeout(node: Node): void {
    if ('VariableSetStmt' in node) {
      const { kind, name, args = [], is_local = false } = node.VariableSetStmt;
      if (kind === 'VAR_RESET_ALL' || name?.toLowerCase() === 'lock_timeout')
        this.setTimeout(constantOf(args[0]), is_local);
    }
    if ('FuncCall' in node && /(^|\.)set_config$/.test(dottedName(node.FuncCall.funcname))) {
      const [name, value, isLocal] = (node.FuncCall.args ?? []).map(constantOf);
      if (name?.toLowerCase() === 'lock_timeout') this.setTimeout(value, isLocal === 'true');
    }
  }

  /** Zero, like the default, means no limit. */
  private setTimeout(value: string | undefined, isLocal: boolean): void {
    const isSet = parseFloat(value ?? '') > 0;
    if (!isLocal) this.hasTimeout = isSet;
    if (this.transaction) this.transaction.hasTimeout = isSet;
  }
}

/** The tables whose rows the statement may go through one by one. */
function scannedBy(statement: Node): string[] {
  const validated = alterationsOf(statement).filter(
    ({ subtype }) => subtype === 'AT_ValidateConstraint',
  );
  // A rule or a function only stores the statements in it.
  if ('RuleStmt' in statement || 'CreateFunctionStmt' in statement) return [];
  const written = [...nodesIn(statement)].flatMap((node) => {
    if ('UpdateStmt' in node) return nameOf(node.UpdateStmt.relation);
    if ('DeleteStmt' in node) return nameOf(node.DeleteStmt.relation);
    return 'MergeStmt' in node ? nameOf(node.MergeStmt.relation) : [];
  });
  return [...validated.map(({ table }) => table), ...written];
}
