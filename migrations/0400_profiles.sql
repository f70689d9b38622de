-- Up Migration

-- Adding a column waits for a lock, and other queries would queue up behind that wait.
SET LOCAL lock_timeout = '10s';

-- The instance's own tenancy profile. Without one, TENANTFLOW_PROFILE holds.
ALTER TABLE instances ADD COLUMN profile json;

-- The profile that the job was admitted with. Jobs of earlier releases have none.
ALTER TABLE jobs ADD COLUMN profile json;

-- Whether its purge goes on although some of the tenant's documents are unaccounted for.
ALTER TABLE retained_copies ADD COLUMN accept_unaccounted boolean;
