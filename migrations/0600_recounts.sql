-- Up Migration

-- A foreign key waits for a lock on the table that it names.
SET LOCAL lock_timeout = '10s';

-- The gate's questions to the workers, which alone have the migrations' code. They go through
-- Postgres because `tenantflow migrate check` may have nothing else.
CREATE TABLE recounts (
  id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
  migration_id text NOT NULL REFERENCES background_migrations ON DELETE CASCADE,
  instance_id text NOT NULL REFERENCES instances ON DELETE CASCADE,
  -- With `names`, only the migration's collections are looked for.
  question text NOT NULL CHECK (question IN ('up', 'down', 'names')),
  asked_at timestamptz NOT NULL DEFAULT now(),
  -- When a worker last said that it is counting. Null until one has taken it.
  seen_at timestamptz,
  -- Whoever asked has stopped waiting, so the answer is for the next who asks.
  is_overdue boolean NOT NULL DEFAULT false,
  answer json
);
CREATE UNIQUE INDEX recounts_waiting ON recounts (migration_id, instance_id, question)
  WHERE seen_at IS NULL;

-- The collections that a migration names and an instance lacks, as last seen.
CREATE TABLE missing_collections (
  migration_id text NOT NULL REFERENCES background_migrations ON DELETE CASCADE,
  instance_id text NOT NULL REFERENCES instances ON DELETE CASCADE,
  missing json NOT NULL,
  PRIMARY KEY (migration_id, instance_id)
);
