-- The tables that the Postgres examples work on.
CREATE EXTENSION IF NOT EXISTS ltree;

CREATE TABLE invoice (
  id bigserial PRIMARY KEY,
  tenant_id text NOT NULL,
  amount numeric(12, 2)
);

CREATE TABLE membership (
  id bigserial PRIMARY KEY,
  tenant_id text NOT NULL,
  user_id text NOT NULL,
  role text NOT NULL,
  replaced_role text,
  UNIQUE (tenant_id, user_id)
);

CREATE TABLE org_unit (
  id bigserial PRIMARY KEY,
  tenant_id text NOT NULL,
  path ltree NOT NULL,
  UNIQUE (tenant_id, path)
);
CREATE INDEX ON org_unit USING gist (path);
