-- Up Migration

ALTER TABLE jobs ADD COLUMN max_documents_per_second integer;
