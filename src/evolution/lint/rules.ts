export const RULES = {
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

export type Rule = keyof typeof RULES;
