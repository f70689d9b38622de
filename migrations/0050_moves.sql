-- Up Migration

-- Adding a column waits for a lock, and other queries would queue up behind that wait.
SET LOCAL lock_timeout = '10s';

-- Set when the instance is retired.
ALTER TABLE instances ADD COLUMN replaced_by text;

-- What a move left at its source. The id is the move's.
CREATE TABLE retained_copies (
  id text PRIMARY KEY REFERENCES jobs,
  position bigint GENERATED ALWAYS AS IDENTITY UNIQUE,
  tenant_id text NOT NULL REFERENCES tenants,
  tenant_code text NOT NULL,
  instance_id text NOT NULL REFERENCES instances,
  status text NOT NULL DEFAULT 'retained'
    CHECK (status IN ('retained', 'kept', 'purged', 'superseded')),
  purge_at timestamptz NOT NULL,
  purge_job_id text REFERENCES jobs,
  created_at timestamptz NOT NULL DEFAULT now()
);
CREATE UNIQUE INDEX retained_copies_present ON retained_copies (instance_id, tenant_code)
  WHERE status IN ('retained', 'kept');

-- A region is added by its first worker.
CREATE TABLE regions (
  name text PRIMARY KEY,
  position bigint GENERATED ALWAYS AS IDENTITY UNIQUE,
  task_queue text NOT NULL,
  created_at timestamptz NOT NULL DEFAULT now()
);
