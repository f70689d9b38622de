import type { Job } from '../job.js';
import type { JobRequest, MoveBackRequest } from '../requests.js';
import { path, type CallOptions, type Transport } from './transport.js';

export interface StartOptions extends CallOptions {
  /** With it, a repeated request gives the first job again, and so is safe after a lost reply. */
  idempotencyKey?: string;
}

export interface ImportRequest extends JobRequest<'tenant_import'> {
  /** A browser's `File`, or in Node `await fs.openAsBlob(path)`. It is sent as a stream. */
  file: Blob;
  fileName?: string;
}

/** Each method gives the job as soon as it is queued. */
export class Start {
  constructor(private readonly transport: Transport) {}

  clone(body: JobRequest<'tenant_clone'>, options?: StartOptions): Promise<Job> {
    return this.send('/migrations/tenant-clone', body, options);
  }

  copy(body: JobRequest<'tenant_copy'>, options?: StartOptions): Promise<Job> {
    return this.send('/migrations', body, options);
  }

  dump(body: JobRequest<'tenant_dump'>, options?: StartOptions): Promise<Job> {
    return this.send('/migrations/tenant-dump', body, options);
  }

  delete(body: JobRequest<'tenant_delete'>, options?: StartOptions): Promise<Job> {
    return this.send('/migrations/tenant-delete', body, options);
  }

  restore(body: JobRequest<'tenant_restore'>, options?: StartOptions): Promise<Job> {
    return this.send('/migrations/tenant-restore', body, options);
  }

  verify(body: JobRequest<'tenant_verify'>, options?: StartOptions): Promise<Job> {
    return this.send('/migrations/tenant-verify', body, options);
  }

  move(body: JobRequest<'tenant_residency'>, options?: StartOptions): Promise<Job> {
    return this.send('/migrations/tenant-residency', body, options);
  }

  /** Takes a tenant back to where the move `jobId` found it. It needs the same sign-off. */
  moveBack(jobId: string, body: MoveBackRequest = {}, options?: StartOptions): Promise<Job> {
    return this.send(path`/jobs/${jobId}/move-back`, body, options);
  }

  replaceInstance(body: JobRequest<'instance_replace'>, options?: StartOptions): Promise<Job> {
    return this.send('/migrations/instance-replace', body, options);
  }

  import({ file, fileName, ...fields }: ImportRequest, options?: StartOptions): Promise<Job> {
    const form = new FormData();
    for (const [name, value] of Object.entries(fields)) {
      if (value === undefined) continue;
      form.append(name, typeof value === 'string' ? value : JSON.stringify(value));
    }
    if (fileName === undefined) form.append('file', file);
    else form.append('file', file, fileName);
    return this.send('/migrations/tenant-import', form, options);
  }

  private send(route: string, body: object, options?: StartOptions): Promise<Job> {
    return startJob(this.transport, route, body, options);
  }
}

export function startJob(
  transport: Transport,
  route: string,
  body: object,
  { idempotencyKey, signal }: StartOptions = {},
): Promise<Job> {
  const headers = idempotencyKey === undefined ? undefined : { 'idempotency-key': idempotencyKey };
  return transport.json('POST', route, { body, headers, signal });
}
