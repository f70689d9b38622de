import { createHash, randomUUID } from 'node:crypto';
import { createWriteStream } from 'node:fs';
import { rename, rm, stat } from 'node:fs/promises';
import { basename, dirname, join } from 'node:path';
import { pipeline } from 'node:stream/promises';
import type { Job } from '../../client/job.js';
import { formatBytes } from '../../client/wording.js';
import type { ArchiveReceipt } from '../../report.js';
import { Failure, messageOf, Refusal } from '../../runtime/errors.js';
import { writablePath } from '../writable-path.js';
import type { Session } from './session.js';

export interface DownloadFlags {
  output?: string;
  file?: string;
}

/** The file appears under its name only once its checksum is the one that the job recorded. */
export async function downloadArchive(
  session: Session,
  job: Job,
  flags: DownloadFlags,
): Promise<ArchiveReceipt & { path: string }> {
  const receipt = receiptOf(job, flags.file);
  const path = await writablePath(flags.output ?? basename(receipt.name), 'archive');
  if ((await stat(path).catch(() => undefined))?.isFile() === false) {
    throw new Refusal('not_writable', `${path} is a pipe or a device. Name a file.`);
  }
  const partial = join(dirname(path), `.tenantflow-${randomUUID()}.partial`);
  const { body } = await session.api.jobs.download(job.id, { name: receipt.name });
  const hash = createHash('sha256');
  async function* hashed(): AsyncGenerator<Uint8Array> {
    for await (const chunk of (body ?? []) as AsyncIterable<Uint8Array>) {
      hash.update(chunk);
      yield chunk;
    }
  }
  try {
    await pipeline(hashed, createWriteStream(partial, { flags: 'wx', mode: 0o600 }));
    if (hash.digest('hex') !== receipt.checksum) throw new Error("its SHA-256 is not the job's");
    await rename(partial, path);
  } catch (cause) {
    await rm(partial, { force: true });
    session.signal.throwIfAborted();
    const again = session.command(`jobs download ${job.id}`);
    const message = `The archive was not saved (${messageOf(cause)}). To try again: ${again}`;
    throw new Failure('download_failed', message, { cause });
  }
  session.output.note(`Saved ${path} (${formatBytes(receipt.bytes)}). Its SHA-256 is the job's.`);
  const others = job.files.filter((file) => file !== receipt).map(({ name }) => name);
  if (others.length > 0) session.output.note(`The job also has, for --file: ${others.join(', ')}`);
  return { ...receipt, path };
}

function receiptOf({ files, status }: Job, name: string | undefined): ArchiveReceipt {
  const receipt = files.find((file) => file.name === (name ?? file.name));
  if (receipt) return receipt;
  const names = files.map((file) => file.name).join(', ');
  throw new Refusal(
    'no_archive',
    names
      ? `The job has no archive of that name. It has: ${names}`
      : `The job has no archive. Dumps and deletes make one, and this job is ${status}.`,
  );
}
