/** These always fail the lint. */
export const ERRORS = {
  'add-not-null-column': {
    reason:
      'Adding a NOT NULL column in one step fails on, or rewrites, the rows that exist, and breaks code that does not write it yet.',
    safeForm:
      'Add it as nullable, backfill it, validate a CHECK (column IS NOT NULL) added NOT VALID, then SET NOT NULL.',
  },
  'index-not-concurrent': {
    reason: 'Building an index without CONCURRENTLY blocks writes until it is done.',
    safeForm:
      'Use CREATE INDEX CONCURRENTLY, outside a transaction. For a constraint, then ADD CONSTRAINT … USING INDEX.',
  },
  'set-not-null': {
    reason:
      'SET NOT NULL without an earlier backfill fails on old rows, and scans the table under an exclusive lock.',
    safeForm:
      'Backfill the column, add CHECK (column IS NOT NULL) NOT VALID, VALIDATE it, then SET NOT NULL.',
  },
  rename: {
    reason: 'A direct rename breaks the code that is still running.',
    safeForm:
      'Add the new name beside the old, write both, backfill, and drop the old in a contract step.',
  },
  'type-change': {
    reason:
      'A type change can rewrite the table under an exclusive lock, and breaks the code that is still running.',
    safeForm:
      'Add a column of the new type, write both, backfill, and drop the old in a contract step.',
  },
  'drop-outside-contract': {
    reason: 'Dropping a column or table breaks code that still uses it, and cannot be undone.',
    safeForm:
      'Drop it in a contract step, marked by the comment "-- tenantflow: contract", once no code uses it.',
  },
} as const;

/** These fail it only with --strict. Every new rule goes here, so that no pipeline breaks. */
const WARNINGS = {
  'not-null-unproved': {
    reason: 'Even after a backfill, SET NOT NULL scans the table under an exclusive lock.',
    safeForm:
      'Add CHECK (column IS NOT NULL) NOT VALID, VALIDATE it in another transaction, then SET NOT NULL.',
  },
  'constraint-scans': {
    reason: 'A foreign key or check without NOT VALID blocks writes while every row is checked.',
    safeForm: 'Add it with ADD CONSTRAINT … NOT VALID, and VALIDATE it in another transaction.',
  },
  'attach-scans': {
    reason: 'Attaching a partition scans it under an exclusive lock.',
    safeForm: 'First VALIDATE a check on the partition that matches its bounds.',
  },
  'volatile-default': {
    reason:
      'A new column whose default may be volatile rewrites the table under an exclusive lock.',
    safeForm: 'Add the column with no default, SET DEFAULT, and backfill in batches.',
  },
  'table-rewrite': {
    reason: 'This rewrites the table under an exclusive lock, which blocks reads and writes.',
    safeForm: 'Use plain VACUUM or pg_repack, or fill a new table or a plain column in batches.',
  },
  'drop-index-not-concurrent': {
    reason: 'DROP INDEX without CONCURRENTLY takes an exclusive lock on the table.',
    safeForm: 'Use DROP INDEX CONCURRENTLY, outside a transaction.',
  },
  'reindex-not-concurrent': {
    reason: 'REINDEX without CONCURRENTLY blocks writes, and nearly all reads, until it is done.',
    safeForm: 'Use REINDEX … CONCURRENTLY, outside a transaction.',
  },
  'detach-not-concurrent': {
    reason: 'Detaching a partition without CONCURRENTLY takes an exclusive lock on its parent.',
    safeForm: 'Use DETACH PARTITION … CONCURRENTLY, outside a transaction.',
  },
  'refresh-not-concurrent': {
    reason: 'A refresh without CONCURRENTLY blocks reads of the view until it is done.',
    safeForm: 'Give the view a unique index, and use REFRESH MATERIALIZED VIEW CONCURRENTLY.',
  },
  truncate: {
    reason:
      'TRUNCATE takes an exclusive lock and removes every row, with CASCADE those of other tables too.',
    safeForm: 'DELETE in batches.',
  },
  'explicit-lock': {
    reason: 'This LOCK blocks writes until the transaction ends.',
    safeForm: 'Lock only the rows, with SELECT … FOR UPDATE, or use an advisory lock.',
  },
  'lock-timeout': {
    reason:
      'With no lock time-out, this may wait long for its lock, and other queries queue behind it.',
    safeForm:
      "Begin with SET lock_timeout = '2s'. SET LOCAL counts only inside a transaction: see --in-transaction.",
  },
  'scan-under-lock': {
    reason:
      'An earlier statement of this transaction took a lock that blocks writes, and it is held while this goes through the rows.',
    safeForm: 'COMMIT first. Backfill in batches, and VALIDATE in a transaction of its own.',
  },
  'concurrent-in-transaction': {
    reason: 'Postgres refuses CONCURRENTLY inside a transaction.',
    safeForm: 'Put it in a file of its own, which runs outside a transaction.',
  },
  'unbalanced-transaction': {
    reason:
      'Transactions do not nest, and one that is left open is rolled back or keeps its locks.',
    safeForm: 'Pair each BEGIN with one COMMIT, or leave both to the runner.',
  },
  'drop-in-use': {
    reason: 'Code that is still running may rely on what this drops.',
    safeForm:
      'Drop it in a contract step, marked by the comment "-- tenantflow: contract", once no code relies on it.',
  },
  'rename-in-use': {
    reason: 'Code that is still running may use the old name.',
    safeForm: 'Add the new name beside the old, and drop the old in a contract step.',
  },
  'access-change': {
    reason: 'This takes rights, rows or triggers away from code that is still running.',
    safeForm:
      'Release code that does without them, then do it in a contract step, marked by "-- tenantflow: contract".',
  },
  'not-checked': {
    reason: 'The lint cannot see what this does.',
    safeForm: 'Write plain statements, or review it and waive this rule.',
  },
} as const;

export const RULES = { ...ERRORS, ...WARNINGS };
export type Rule = keyof typeof RULES;

/** What a contract step is for. */
export const ALLOWED_IN_CONTRACT: Rule[] = [
  'drop-outside-contract',
  'drop-in-use',
  'access-change',
];

export interface Breach {
  rule: Rule;
  /** The table, or table and column, or another object. */
  subject: string;
}
