-- Up Migration

-- The latest inspection of each instance, so that showing it asks nothing of the instance's database.
CREATE TABLE inspections (
  instance_id text PRIMARY KEY,
  -- The tenancy profile under which `result` was found.
  profile json,
  result json,
  -- Why a later attempt gave no result.
  error json
);
