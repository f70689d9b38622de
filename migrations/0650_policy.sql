-- Up Migration

SET LOCAL lock_timeout = '10s';

ALTER TABLE api_keys DROP CONSTRAINT api_keys_role_check;
-- The rows that exist have passed the narrower check.
ALTER TABLE api_keys ADD CONSTRAINT api_keys_role_check
  CHECK (role IN ('consumer', 'viewer', 'operator', 'approver', 'admin')) NOT VALID;

-- A row never changes. Its key settles the race of two releases that follow one version.
CREATE TABLE policy_versions (
  name text NOT NULL,
  version integer NOT NULL CHECK (version > 0),
  position bigint GENERATED ALWAYS AS IDENTITY UNIQUE,
  job_id text NOT NULL UNIQUE REFERENCES jobs,
  policy json NOT NULL,
  bundle bytea NOT NULL,
  key_id text NOT NULL,
  public_key text NOT NULL,
  changes json NOT NULL,
  rollback_to integer,
  released_by text NOT NULL,
  approved_by text,
  published_at timestamptz NOT NULL DEFAULT now(),
  PRIMARY KEY (name, version)
);

-- Every id that a bundle has ever had, including those that a rollback has dropped.
CREATE TABLE policy_ids (
  name text NOT NULL,
  id text NOT NULL,
  kind text NOT NULL CHECK (kind IN ('permission', 'role')),
  -- The version that first made it a system role, and so announces it.
  system_since integer,
  PRIMARY KEY (name, id)
);

-- Each consumer's latest report.
CREATE TABLE policy_consumers (
  name text NOT NULL,
  caller text NOT NULL,
  id text NOT NULL,
  agent text,
  version integer,
  problem text,
  reported_at timestamptz NOT NULL DEFAULT now(),
  PRIMARY KEY (name, caller, id)
);
