// Which migrations some data has had. Archives and jobs store it, so fields are only ever added.
import { z } from 'zod';

/** It repeats what a decision needs of the definition, which may be gone when it is read. */
const migrationState = z.object({
  id: z.string(),
  kind: z.enum(['background', 'change']),
  store: z.object({ kind: z.string(), service: z.string().nullable() }),
  introduced: z.string(),
  deprecated: z.string().nullable(),
  nonDestructive: z.boolean(),
  /** The share that is in the new shape. Null with no data to change, and absent if unknown. */
  progress: z.number().min(0).max(1).nullish(),
  /** The old shape is gone, or going. */
  contracted: z.boolean().optional(),
  /** The data never met the migration, so what looks like the new shape is the application's own. */
  neverRan: z.boolean().optional(),
});
export type MigrationState = z.infer<typeof migrationState>;

export const dataShape = z.object({
  appVersion: z.string().nullable(),
  /** Whether the figures are the tenant's own. A standalone command knows only its database's. */
  isCounted: z.boolean(),
  migrations: z.array(migrationState),
});
export type DataShape = z.infer<typeof dataShape>;
