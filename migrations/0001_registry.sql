-- Up Migration

-- In every table, `position` orders lists and is what their cursors hold.

CREATE TABLE instances (
  id text PRIMARY KEY DEFAULT gen_random_uuid(),
  position bigint GENERATED ALWAYS AS IDENTITY UNIQUE,
  name text NOT NULL,
  region text NOT NULL,
  database_name text NOT NULL,
  api_url text,
  app_version text,
  service_names text[] NOT NULL,
  -- Encrypted JSON: the connection string, the API token and the services.
  secrets text NOT NULL,
  created_at timestamptz NOT NULL DEFAULT now()
);

CREATE TABLE tenants (
  id text PRIMARY KEY DEFAULT gen_random_uuid(),
  position bigint GENERATED ALWAYS AS IDENTITY UNIQUE,
  instance_id text NOT NULL REFERENCES instances,
  code text NOT NULL,
  name text NOT NULL,
  customer_id text,
  status text NOT NULL CHECK (status IN ('provisioning', 'active', 'archived')),
  write_frozen boolean NOT NULL DEFAULT false,
  created_by_job text UNIQUE,
  created_at timestamptz NOT NULL DEFAULT now(),
  CONSTRAINT tenant_code_taken UNIQUE (instance_id, code),
  CONSTRAINT tenant_name_taken UNIQUE (instance_id, name)
);

-- One sequence for all tenants, so that it still rises when a code is used again after an undo.
CREATE SEQUENCE tenant_status_sequence;

CREATE TABLE members (
  position bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
  tenant_id text NOT NULL REFERENCES tenants ON DELETE CASCADE,
  email text NOT NULL,
  role text NOT NULL
);
CREATE UNIQUE INDEX members_by_address ON members (tenant_id, lower(email));

CREATE TABLE api_keys (
  id text PRIMARY KEY DEFAULT gen_random_uuid(),
  name text NOT NULL,
  role text NOT NULL CHECK (role IN ('viewer', 'operator', 'approver', 'admin')),
  token_hash bytea NOT NULL UNIQUE,
  created_at timestamptz NOT NULL DEFAULT now(),
  revoked_at timestamptz
);
CREATE UNIQUE INDEX api_key_name_taken ON api_keys (name) WHERE revoked_at IS NULL;
