-- Up Migration

-- Adding a column waits for a lock, and other queries would queue up behind that wait.
SET LOCAL lock_timeout = '10s';

-- The rules by which the instance's tenants are masked when a job asks for that.
ALTER TABLE instances ADD COLUMN masking json;

-- Whether the instance takes only masked tenants.
ALTER TABLE instances ADD COLUMN requires_masking boolean;
