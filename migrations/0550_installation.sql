-- Up Migration

-- Event ids start at 1 everywhere, so the source tells installations apart.
CREATE TABLE installation (
  is_only_row boolean PRIMARY KEY DEFAULT true CHECK (is_only_row),
  event_source text NOT NULL
);

-- One that is already in use keeps the source that its receivers know.
INSERT INTO installation (event_source)
SELECT CASE
  WHEN EXISTS (SELECT FROM events) OR EXISTS (SELECT FROM instances) OR EXISTS (SELECT FROM api_keys)
  THEN '/tenantflow'
  ELSE '/tenantflow/' || gen_random_uuid()
END;
