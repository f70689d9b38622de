-- Up Migration

-- Adding a column waits for a lock, and other queries would queue up behind that wait.
SET LOCAL lock_timeout = '10s';

-- For a superseded copy: whether what the move back overwrote of it is retained, kept or purged.
ALTER TABLE retained_copies ADD COLUMN overwritten text;
