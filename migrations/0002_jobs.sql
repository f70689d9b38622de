-- Up Migration

-- Columns are json, not jsonb, because reports may quote text that jsonb refuses, such as \u0000.
CREATE TABLE jobs (
  id text PRIMARY KEY,
  position bigint GENERATED ALWAYS AS IDENTITY UNIQUE,
  type text NOT NULL,
  dry_run boolean NOT NULL,
  request json NOT NULL,
  requested_by text NOT NULL,
  idempotency_key text,
  fingerprint text NOT NULL,
  -- Names the job's folders in the archive store, since other services choose their own job ids.
  files_key uuid NOT NULL UNIQUE,
  tenant_id text,
  tenant_code text,
  source_instance_id text REFERENCES instances,
  target_instance_id text REFERENCES instances,
  target_tenant_code text,
  target_tenant_name text,
  created_tenant_id text,

  status text NOT NULL DEFAULT 'queued' CHECK (status IN (
    'queued', 'running', 'paused', 'awaiting_approval', 'blocked', 'succeeded', 'failed', 'cancelled'
  )),
  -- 'reversible' becomes 'committed' or 'undoing', once and for good.
  course text NOT NULL DEFAULT 'reversible' CHECK (course IN ('reversible', 'committed', 'undoing')),
  revision integer NOT NULL DEFAULT 0,
  progress smallint NOT NULL DEFAULT 0 CHECK (progress BETWEEN 0 AND 100),
  counts json,
  step text,
  -- The plan and each step's state, which makes it the undo stack too.
  steps json NOT NULL DEFAULT '[]',
  -- What one step leaves for a later one.
  memo json NOT NULL DEFAULT '{}',
  error json,
  rollback text NOT NULL DEFAULT 'none' CHECK (rollback IN ('none', 'completed', 'failed')),
  rollback_error json,
  created_at timestamptz NOT NULL DEFAULT now(),
  finished_at timestamptz,
  UNIQUE (requested_by, idempotency_key)
);
CREATE INDEX jobs_unfinished ON jobs (position) WHERE finished_at IS NULL;
CREATE INDEX jobs_by_tenant ON jobs (tenant_id);
CREATE INDEX jobs_by_created_tenant ON jobs (created_tenant_id);

-- A readers-writer lock as a constraint. A reader takes the one seat with its job's number, and a
-- writer takes all seats. Ranges give the equality test without the btree_gist extension.
CREATE TYPE text_range AS RANGE (subtype = text, collation = "C");
CREATE TABLE holds (
  job_id text NOT NULL REFERENCES jobs,
  resource text NOT NULL,
  seats int8range NOT NULL,
  PRIMARY KEY (job_id, resource),
  EXCLUDE USING gist (text_range(resource, resource, '[]') WITH &&, seats WITH &&)
);

CREATE TABLE job_logs (
  position bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
  job_id text NOT NULL REFERENCES jobs,
  at timestamptz NOT NULL,
  level text NOT NULL,
  message text NOT NULL
);
CREATE INDEX job_logs_by_job ON job_logs (job_id, position);

CREATE TABLE job_artifacts (
  job_id text NOT NULL REFERENCES jobs,
  kind text NOT NULL,
  content json NOT NULL,
  PRIMARY KEY (job_id, kind)
);

-- A row is written before its folder, so no file is ever unknown to the retention schedule.
-- An upload arrives before its job exists, hence no foreign key.
CREATE TABLE job_folders (
  files_key uuid NOT NULL,
  kind text NOT NULL CHECK (kind IN ('work', 'archives', 'safety-dumps')),
  expires_at timestamptz NOT NULL,
  PRIMARY KEY (files_key, kind)
);

CREATE TABLE download_tokens (
  token_hash bytea PRIMARY KEY,
  job_id text NOT NULL REFERENCES jobs,
  file_name text NOT NULL,
  expires_at timestamptz NOT NULL
);

CREATE TABLE events (
  position bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
  type text NOT NULL,
  subject text NOT NULL,
  data json NOT NULL,
  at timestamptz NOT NULL DEFAULT clock_timestamp(),
  -- Whether a delivery workflow has taken it over.
  dispatched boolean NOT NULL DEFAULT false
);
CREATE INDEX events_undispatched ON events (position) WHERE NOT dispatched;
