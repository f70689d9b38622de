import { pipeline } from 'node:stream/promises';
import { z } from 'zod';
import type { FileStore } from '../../archive/file-store.js';
import { downloadToken } from '../../client/access.js';
import { text } from '../../client/fields.js';
import { Refusal } from '../../runtime/errors.js';
import { createDownloadToken, spendDownloadToken } from '../../store/download-tokens.js';
import { pathOf } from '../../store/job-folders.js';
import { appendLog } from '../../store/job-logs.js';
import type { JobRecord } from '../../store/job-record.js';
import { getJob } from '../../store/jobs.js';
import { Conflict } from '../../store/refusals.js';
import { authorise } from '../access/callers.js';
import { Problem } from '../problems.js';
import { route } from '../route.js';

export const downloadRoutes = [
  route({
    method: 'post',
    path: '/jobs/:id/download-token',
    summary: "Get a token for one download of a job's archive. A safety dump needs an admin",
    permission: 'download_dumps',
    body: z.strictObject({
      name: text.optional().describe("One of the job's `files`. Default: the first."),
    }),
    reply: downloadToken,
    async handle({ resources: { pool, files }, id, body, caller }) {
      const job = await getJob(pool, id);
      // A safety dump holds shared documents whole, and so data of other tenants.
      if (job.type === 'tenant_delete') authorise(caller, 'download_safety_dumps');
      const file = job.memo.files?.find(({ name }) => name === (body.name ?? name));
      if (!file) {
        throw new Conflict('no_archive', 'The job has no such archive. See its "files".');
      }
      await locate(files, job, file.name);
      await appendLog(pool, id, 'info', `Download of ${file.name} granted to ${caller.name}`);
      return createDownloadToken(pool, id, file.name, caller.name);
    },
  }),
  route({
    method: 'get',
    path: '/jobs/:id/download',
    summary: "Download a job's archive. The token is the only credential",
    permission: null,
    query: z.object({ token: z.string().default('') }),
    reply: { contentType: 'application/zip', description: 'The archive.' },
    async handle({ resources: { pool, files }, id, query, request, response }) {
      // Express answers HEAD with this handler, and a link preview must not use the token up.
      if (request.method !== 'GET') {
        response.set('Allow', 'GET');
        throw new Problem(405, 'method_not_allowed', 'This route takes GET.');
      }
      const grant = await spendDownloadToken(pool, id, query.token);
      if (!grant) {
        const message = 'The token is missing, used, older than 60 seconds, or for another job.';
        throw new Problem(401, 'download_token_invalid', message);
      }
      const { fileName: name, grantedTo } = grant;
      const { path, bytes } = await locate(files, await getJob(pool, id), name);
      await appendLog(
        pool,
        id,
        'info',
        `Download of ${name} started with the token of ${grantedTo}`,
      );
      response.attachment(name).set('Content-Length', String(bytes));
      await pipeline(files.read(path), response);
    },
  }),
];

async function locate(
  files: FileStore,
  { type, filesKey }: JobRecord,
  name: string,
): Promise<{ path: string; bytes: number }> {
  const kind = type === 'tenant_delete' ? 'safety-dumps' : 'archives';
  const path = `${pathOf({ filesKey, kind })}/${name}`;
  const bytes = await files.size(path);
  if (bytes !== undefined) return { path, bytes };
  throw new Refusal('archive_expired', 'The archive was removed at the end of its retention.');
}
