import { z } from 'zod';
import { time } from './fields.js';
import { PERMISSIONS, ROLES } from './roles.js';

export const identity = z
  .object({
    name: z.string().describe("As it appears in `requestedBy` and in jobs' logs."),
    role: z.enum(ROLES).describe('The strongest, if the caller has several.'),
    permissions: z.array(z.enum(PERMISSIONS)),
  })
  .meta({ id: 'Identity' });
export type Identity = z.infer<typeof identity>;

export const downloadToken = z
  .object({ token: z.string(), expiresAt: time })
  .meta({ id: 'DownloadToken', description: 'Good for 60 seconds, one use and one job.' });
export type DownloadToken = z.infer<typeof downloadToken>;

export const problemDetails = z
  .object({
    type: z.string(),
    title: z.string(),
    status: z.int(),
    code: z.string().describe('Stable. Branch on this.'),
    detail: z.string().describe('The cause and the remedy, for a person to read.'),
    jobId: z.string().optional().describe('The job that is in the way.'),
  })
  .meta({ id: 'Problem', description: 'Problem details, as in RFC 9457.' });
export type ProblemDetails = z.infer<typeof problemDetails>;
