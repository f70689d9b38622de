-- Up Migration

-- Adding a column waits for a lock, and other queries would queue up behind that wait.
SET LOCAL lock_timeout = '10s';

-- The rules by which the instance's tenants are masked when a job asks for that.
ALTER TABLE instances ADD COLUMN masking json;

-- Whether the instance takes only masked tenants.
ALTER TABLE instances ADD COLUMN requires_masking boolean;

-- A release without masking would run a masked job unmasked. Every release raises `revision` before
-- it starts a step, and only one with masking raises this column too. So an older worker fails
-- before it reads anything, and Temporal tries the step again until a newer worker takes it.
ALTER TABLE jobs ADD COLUMN masked_revision integer;
ALTER TABLE jobs ADD CONSTRAINT masked_job_needs_newer_release
  CHECK (masked_revision = revision) NOT VALID;
