// Reading tenantflow's calls, and answering them.
import { createHash, timingSafeEqual } from 'node:crypto';
import { STATUS_CODES } from 'node:http';
import type { Request, Response } from 'express';
import type { TenantStatus } from './gate.js';

const MAX_BODY_BYTES = 16 * 1024;

export class BadCall extends Error {
  constructor(
    readonly status: number,
    readonly code: string,
    message: string,
  ) {
    super(message);
  }
}

export function sendProblem(response: Response, problem: BadCall, more: object = {}): void {
  const { status, code, message: detail } = problem;
  response
    .status(status)
    .type('application/problem+json')
    .json({ type: 'about:blank', title: STATUS_CODES[status], status, code, detail, ...more });
}

export function requireToken(request: Request, token: string): void {
  const hash = (text: string): Buffer => createHash('sha256').update(text).digest();
  if (timingSafeEqual(hash(request.get('authorization') ?? ''), hash(`Bearer ${token}`))) return;
  throw new BadCall(401, 'token_invalid', "Send the instance's apiToken as a bearer token.");
}

export async function readTenantCode(request: Request): Promise<string> {
  return codeIn(await readFields(request));
}

export async function readStatus(request: Request): Promise<TenantStatus> {
  const fields = await readFields(request);
  const { status, writeFrozen, region, sequence } = fields;
  if (typeof status !== 'string') throw invalid('status must be a string.');
  if (typeof writeFrozen !== 'boolean') throw invalid('writeFrozen must be true or false.');
  if (typeof region !== 'string') throw invalid('region must be a string.');
  if (!Number.isSafeInteger(sequence)) throw invalid('sequence must be a whole number.');
  return { tenantCode: codeIn(fields), status, writeFrozen, region, sequence: sequence as number };
}

function codeIn({ tenantCode }: Record<string, unknown>): string {
  if (typeof tenantCode === 'string' && tenantCode !== '') return tenantCode;
  throw invalid('tenantCode must be a string that is not empty.');
}

/** The application may or may not have a body parser in front of us. */
async function readFields(request: Request): Promise<Record<string, unknown>> {
  const body: unknown = request.readableEnded ? request.body : await readBytes(request);
  if (typeof body !== 'string' && !Buffer.isBuffer(body)) return { ...(body as object) };
  try {
    return { ...(JSON.parse(body.toString()) as object) };
  } catch {
    throw invalid('The body must be JSON.');
  }
}

async function readBytes(request: Request): Promise<Buffer> {
  const chunks: Buffer[] = [];
  let bytes = 0;
  for await (const chunk of request.iterator({ destroyOnReturn: false }) as AsyncIterable<Buffer>) {
    bytes += chunk.length;
    if (bytes > MAX_BODY_BYTES) {
      throw new BadCall(413, 'body_too_large', `A body may have at most ${MAX_BODY_BYTES} bytes.`);
    }
    chunks.push(chunk);
  }
  return Buffer.concat(chunks);
}

function invalid(message: string): BadCall {
  return new BadCall(400, 'invalid_request', message);
}
