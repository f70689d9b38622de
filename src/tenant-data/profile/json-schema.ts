import { z } from 'zod';
import { version2 } from './version-2.js';

/** What docs/profile.schema.json holds. Draft 7 is the one that every editor knows. */
export function profileJsonSchema(): object {
  return z.toJSONSchema(version2, { target: 'draft-7', io: 'input' });
}
