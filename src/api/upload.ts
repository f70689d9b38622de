import { createHash, randomUUID } from 'node:crypto';
import { finished, type Readable } from 'node:stream';
import busboy from 'busboy';
import type { Request } from 'express';
import { z } from 'zod';
import type { FileStore } from '../archive/file-store.js';
import type { Upload } from '../jobs/admission.js';
import { Unavailable } from '../runtime/errors.js';
import { keepFolder, pathOf, UPLOAD_NAME } from '../store/job-folders.js';
import type { JobRecord } from '../store/job-record.js';
import { MAX_BODY_BYTES, Problem } from './problems.js';
import type { Call } from './route.js';

/** How long retention spares an upload whose job never came to be, because the API died. */
const ORPHAN_MS = 24 * 60 * 60 * 1000;
const MAX_FIELDS = 30;

interface Form {
  fields: Map<string, string>;
  fileName: string | undefined;
  checksum: string;
}

/** Streams the form's `file` to the archive store. It stays only if `admit` makes a job of it. */
export async function withUpload(
  { resources: { pool, files, settings }, request }: Call<unknown, unknown>,
  schema: z.ZodObject,
  admit: (fields: object, upload: Upload) => Promise<JobRecord>,
): Promise<JobRecord> {
  const folder = { filesKey: randomUUID(), kind: 'work' } as const;
  let job: JobRecord | undefined;
  try {
    await keepFolder(pool, folder, ORPHAN_MS);
    const form = await readForm(request, files.folder(pathOf(folder)), settings.maxUploadBytes);
    const fields = [...form.fields].map(([name, text]) => [name, valueOf(schema, name, text)]);
    const upload = { filesKey: folder.filesKey, name: form.fileName, checksum: form.checksum };
    job = await admit(Object.fromEntries(fields) as object, upload);
    return job;
  } finally {
    // If this fails too, retention removes the folder.
    if (job?.filesKey !== folder.filesKey) await files.remove(pathOf(folder)).catch(() => {});
  }
}

async function readForm(request: Request, store: FileStore, maxBytes: number): Promise<Form> {
  const parser = parserFor(request, maxBytes);
  const fields = new Map<string, string>();
  let fileName: string | undefined;
  let stored: Promise<string> | undefined;

  try {
    await new Promise<void>((resolve, reject) => {
      const refuse = (message: string): void => reject(invalid(message));
      parser.on('field', (name, text, { valueTruncated }) => {
        if (name === 'file') refuse('"file" must be a file. With curl: -F file=@dump.zip');
        if (valueTruncated) refuse(`A field may have at most ${MAX_BODY_BYTES} bytes.`);
        if (fields.has(name)) refuse('A field is given twice.');
        // An unset shell variable must not turn a dry run into a real one.
        if (name === 'dryRun' && text === '') refuse('dryRun must be true or false.');
        // A browser sends an empty field for an input that was left alone.
        if (text !== '') fields.set(name, text);
      });
      parser.on('file', (name, content, { filename }) => {
        content.on('error', () => refuse('The form ends before the file does.'));
        if (name !== 'file' || stored) return refuse('Send one file, in the field "file".');
        content.on('limit', () => reject(tooLarge(maxBytes)));
        fileName = filename?.replace(/\p{Cc}/gu, '').slice(-200) || undefined;
        stored = storeFile(store, content);
        stored.catch(reject);
      });
      parser.on('fieldsLimit', () => refuse('The form has too many fields.'));
      parser.on('error', () => refuse('The form is cut or malformed.'));
      parser.on('close', resolve);
      finished(request, (error) => error && refuse('The upload was interrupted.'));
      request.pipe(parser);
    });
  } catch (error) {
    request.unpipe(parser).resume();
    parser.destroy(error as Error);
    await stored?.catch(() => {});
    throw error;
  }
  if (!stored) throw new Problem(400, 'file_required', 'Send the archive in the field "file".');
  return { fields, fileName, checksum: await stored };
}

function parserFor(request: Request, maxBytes: number): busboy.Busboy {
  // busboy reports a limit when it is reached, not when it is passed.
  const limits = { fileSize: maxBytes + 1, fieldSize: MAX_BODY_BYTES + 1, fields: MAX_FIELDS };
  if (!request.is('multipart/form-data')) {
    throw new Problem(415, 'multipart_required', 'Send this request as multipart/form-data.');
  }
  if (Number(request.get('content-length')) > maxBytes + MAX_FIELDS * MAX_BODY_BYTES) {
    throw tooLarge(maxBytes);
  }
  try {
    return busboy({ headers: request.headers, limits, defParamCharset: 'utf8' });
  } catch {
    throw invalid('The Content-Type header has no usable boundary.');
  }
}

async function storeFile(store: FileStore, content: Readable): Promise<string> {
  const hash = createHash('sha256');
  async function* hashed(): AsyncGenerator<Buffer> {
    for await (const chunk of content as AsyncIterable<Buffer>) {
      hash.update(chunk);
      yield chunk;
    }
  }
  await store.write(UPLOAD_NAME, hashed()).catch((cause: unknown) => {
    const message = 'The archive store did not take the file. Check its space and rights.';
    throw new Unavailable('archive_store_failed', message, { cause });
  });
  return hash.digest('hex');
}

/** A form has only text, so fields of other types are written as JSON. */
function valueOf(schema: z.ZodObject, name: string, text: string): unknown {
  const field = schema.shape[name] as unknown;
  if (!(field instanceof z.ZodOptional)) return text;
  const inner = field.unwrap();
  if (inner instanceof z.ZodString || inner instanceof z.ZodEnum) return text;
  try {
    return JSON.parse(text.trim());
  } catch {
    return text;
  }
}

function invalid(message: string): Problem {
  return new Problem(400, 'invalid_form', message);
}

function tooLarge(maxBytes: number): Problem {
  const message = `A file may have ${maxBytes} bytes at most (TENANTFLOW_MAX_UPLOAD_BYTES).`;
  return new Problem(413, 'upload_too_large', message);
}
