-- Up Migration

-- Workers store the definitions that they load, so the API and the gate need no users' code, and a
-- migration still guards an upgrade after its file has been deleted.
CREATE TABLE background_migrations (
  id text PRIMARY KEY,
  position bigint GENERATED ALWAYS AS IDENTITY UNIQUE,
  definition json NOT NULL,
  apply_reverse boolean NOT NULL DEFAULT false,
  -- Null unless it is paused.
  pause_reason text,
  -- What operators have set, over the definition's own pace.
  pace jsonb NOT NULL DEFAULT '{}',
  slowdown json,
  -- The one activity attempt that may save checkpoints.
  runner text,
  -- When its workflow last looked at it, or it was last steered.
  attended_at timestamptz NOT NULL DEFAULT now(),
  -- When each task queue that it needs last ran it, or came to be needed. The common one is ''.
  attended_on jsonb NOT NULL DEFAULT '{}'
);

-- A tenant that moves starts afresh at its new instance. A global migration's tenant is ''.
CREATE TABLE background_targets (
  migration_id text NOT NULL REFERENCES background_migrations ON DELETE CASCADE,
  instance_id text NOT NULL REFERENCES instances ON DELETE CASCADE,
  tenant_id text NOT NULL,
  goal text NOT NULL CHECK (goal IN ('up', 'down', 'contract')),
  -- BSON, so that an ObjectId or a date comes back as it was.
  checkpoint bytea,
  -- Whether it has ever reached this goal, which is what the others wait for in a canary.
  reached boolean NOT NULL,
  failures integer NOT NULL,
  -- Null when there will never be more to do.
  due_at timestamptz,
  state json NOT NULL,
  PRIMARY KEY (migration_id, instance_id, tenant_id)
);

CREATE TABLE changes (
  id text PRIMARY KEY REFERENCES background_migrations ON DELETE CASCADE,
  state json NOT NULL
);
