-- Up Migration

-- So that the job's log can say whose token a download used.
ALTER TABLE download_tokens ADD COLUMN granted_to text;
