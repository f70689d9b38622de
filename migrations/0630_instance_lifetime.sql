-- Up Migration

-- Adding a column waits for a lock, and other queries would queue up behind that wait.
SET LOCAL lock_timeout = '10s';

-- While it is set, the instance takes no new tenants.
ALTER TABLE instances ADD COLUMN closing_at timestamptz;

-- A removed instance keeps its row, without its secrets, for the jobs and tenants that name it.
ALTER TABLE instances ADD COLUMN removed_at timestamptz;

-- True until the member's event is stored. A job stores those of its members once it has succeeded.
ALTER TABLE members ADD COLUMN unannounced boolean;
