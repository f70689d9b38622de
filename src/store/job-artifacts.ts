import { REPORT_KINDS, type Artifact } from '../client/job.js';
import type { Report } from '../report.js';
import type { JobRecord } from './job-record.js';
import { rows, type Sql } from './postgres.js';

export async function saveReport(sql: Sql, job: JobRecord, report: Report): Promise<void> {
  await sql.query(
    `INSERT INTO job_artifacts (job_id, kind, content) VALUES ($1, $2, $3)
     ON CONFLICT (job_id, kind) DO UPDATE SET content = $3`,
    [
      job.id,
      REPORT_KINDS[job.type],
      JSON.stringify({ ...report, type: job.type, dryRun: job.dryRun }),
    ],
  );
}

export async function findReport(sql: Sql, job: JobRecord): Promise<Report | undefined> {
  const artifacts = await listArtifacts(sql, job.id);
  return artifacts.find(({ kind }) => kind === REPORT_KINDS[job.type])?.content;
}

export function listArtifacts(sql: Sql, jobId: string): Promise<Artifact[]> {
  return rows(sql, 'SELECT kind, content FROM job_artifacts WHERE job_id = $1 ORDER BY kind', [
    jobId,
  ]);
}
