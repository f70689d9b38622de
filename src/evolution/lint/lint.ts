import { hasSqlDetails, parse, scan, type RawStmt } from 'libpg-query';
import { Judge, type Severity } from './judge.js';
import { ALLOWED_IN_CONTRACT, RULES, type Breach, type Rule } from './rules.js';

export interface Finding {
  line: number;
  rule: Rule | 'syntax' | 'waiver';
  severity: Severity;
  reason: string;
  safeForm: string;
}

export interface LintOptions {
  /** Without it, only errors are given. */
  warnings?: boolean;
  /** Whether the runner wraps the file in a transaction. */
  inTransaction?: boolean;
}

const DIRECTIVE = /^\W*tenantflow:\s*(.*)/s;
const WAIVER = /^allow\s+([\w-]+)[\s:,—–-]*(.*)$/s;
const CONTRACT = /^contract( step)?\s*($|\*\/|[:—–(-])/;
/** What follows this line, in the convention of node-pg-migrate, only undoes the rest. */
const DOWN_SECTION = /^--+\s*down migration\W*$/i;
/** That runner wraps each section in a transaction. */
const SECTION = /^--+\s*(up|down) migration\W*$/i;

const LEFT_OPEN: Breach & { severity: Severity } = {
  rule: 'unbalanced-transaction',
  subject: 'no COMMIT',
  severity: 'warning',
};

/** Finds the statements that would block or break a running application. */
export async function lintSql(sql: string, options: LintOptions = {}): Promise<Finding[]> {
  if (sql.trim() === '') return [];
  // The parser reads a C string, and would take a NUL for the end of the file.
  if (sql.includes('\0')) return [syntaxError(sql.slice(0, sql.indexOf('\0')), 'a NUL character')];
  let statements: RawStmt[];
  try {
    statements = (await parse(sql)).stmts ?? [];
  } catch (error) {
    if (!hasSqlDetails(error)) throw error;
    const before = [...sql].slice(0, error.sqlDetails?.cursorPosition).join('');
    return [syntaxError(before, error.message)];
  }

  const lineAt = lineCounter(Buffer.from(sql));
  const { tokens } = await scan(sql);
  const comments = tokens.filter(({ tokenName }) => tokenName.endsWith('_COMMENT'));
  const judge = new Judge();
  if (options.inTransaction) judge.session.startUnderRunner();
  const findings: Finding[] = [];
  let isContract = false;
  let next = 0;

  for (const [
    index,
    { stmt, stmt_location: start = 0, stmt_len: length },
  ] of statements.entries()) {
    // A statement's comments are those above it, inside it, and after it on its last line.
    const end = length ? start + length : Buffer.byteLength(sql.trimEnd());
    const following = statements[index + 1]?.stmt_location ?? Infinity;
    const waived = new Set<string>();
    for (let comment; (comment = comments[next]); next++) {
      if (comment.start >= following || lineAt(comment.start) > lineAt(end)) break;
      if (DOWN_SECTION.test(comment.text)) isContract = true;
      if (SECTION.test(comment.text)) judge.session.startUnderRunner();
      const directive = DIRECTIVE.exec(comment.text)?.[1];
      if (directive === undefined) continue;
      const [, rule = '', reason = ''] = WAIVER.exec(directive) ?? [];
      if (CONTRACT.test(directive)) isContract = true;
      else if (Object.hasOwn(RULES, rule) && /[\p{L}\p{N}]/u.test(reason)) waived.add(rule);
      else findings.push(badWaiver(lineAt(comment.start)));
    }
    const breaches = stmt ? judge.judge(stmt) : [];
    if (following === Infinity && judge.session.isLeftOpen) breaches.push(LEFT_OPEN);
    for (const { rule, subject, severity } of breaches) {
      if (waived.has(rule) || (isContract && ALLOWED_IN_CONTRACT.includes(rule))) continue;
      if (severity === 'warning' && !options.warnings) continue;
      const { reason, safeForm } = RULES[rule];
      findings.push({
        line: lineAt(start),
        rule,
        severity,
        reason: `${subject}: ${reason}`,
        safeForm,
      });
    }
  }
  return findings;
}

/** The parser counts in bytes. */
function lineCounter(bytes: Buffer): (offset: number) => number {
  const lines = new Uint32Array(bytes.length + 1);
  for (let offset = 0, line = 1; offset <= bytes.length; offset++) {
    lines[offset] = line;
    if (bytes[offset] === 0x0a) line++;
  }
  return (offset) => lines[offset] ?? 1;
}

function syntaxError(before: string, problem: string): Finding {
  return {
    line: before.split('\n').length,
    rule: 'syntax',
    severity: 'error',
    reason: `Postgres cannot parse this: ${problem}.`,
    safeForm: 'Write plain SQL, without psql commands or placeholders.',
  };
}

function badWaiver(line: number): Finding {
  return {
    line,
    rule: 'waiver',
    severity: 'error',
    reason: 'A waiver needs a rule and a reason.',
    safeForm: `Write "-- tenantflow: allow RULE: reason". The rules: ${Object.keys(RULES).join(', ')}.`,
  };
}
