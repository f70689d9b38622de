// The one place where errors become HTTP replies: RFC 9457 problem details with a stable code.
import { STATUS_CODES } from 'node:http';
import type { ErrorRequestHandler } from 'express';
import { Failure, Refusal, Unavailable } from '../runtime/errors.js';
import { traceOf, type Logger } from '../runtime/log.js';
import { isPostgresAway } from '../store/postgres.js';
import { Conflict, NotFound } from '../store/refusals.js';
import { notesOf } from './request-log.js';

export const MAX_BODY_BYTES = 1024 * 1024;

export class Problem extends Refusal {
  constructor(
    readonly status: number,
    code: string,
    message: string,
    readonly retryAfterSeconds = 10,
  ) {
    super(code, message);
  }
}

const STATUS_OF_CODE: Record<string, number> = {
  archive_expired: 410,
  cannot_freeze: 422,
  idempotency_key_reused: 422,
  not_restorable: 422,
  self_approval: 403,
  too_many_copies: 429,
};

export function replyWithProblem(log: Logger): ErrorRequestHandler {
  // Express knows an error handler by its four parameters.
  // eslint-disable-next-line @typescript-eslint/no-unused-vars
  return (error: unknown, request, response, _next) => {
    const problem = problemOf(error);
    const { status, code, message: detail, retryAfterSeconds } = problem;
    const notes = Object.assign(notesOf(response), { code });
    if (status >= 500 && !request.socket.destroyed) {
      log.error({ ...notes, ...traceOf(error) }, detail);
    }
    if (response.headersSent) return void response.destroy();

    if (status === 401) response.set('WWW-Authenticate', 'Bearer');
    if (status === 429 || status === 503) response.set('Retry-After', String(retryAfterSeconds));
    const jobId = error instanceof Conflict ? error.jobId : undefined;
    response
      .status(status)
      .type('application/problem+json')
      .json({ type: 'about:blank', title: STATUS_CODES[status], status, code, detail, jobId });
  };
}

function problemOf(error: unknown): Problem {
  if (error instanceof Problem) return error;
  if (error instanceof Failure) return new Problem(statusOf(error), error.code, error.fullMessage);
  if (isPostgresAway(error)) {
    return new Problem(503, 'postgres_unreachable', 'Postgres does not answer. Try again.');
  }
  // Express and its body parser throw these. Their own messages may quote the body.
  const { status = 500, type } = Object(error) as { status?: number; type?: string };
  if (type === 'entity.too.large') {
    return new Problem(413, 'body_too_large', `A body may have at most ${MAX_BODY_BYTES} bytes.`);
  }
  if (type === 'entity.parse.failed') {
    return new Problem(400, 'invalid_json', 'The body is not a JSON object or array.');
  }
  if (status === 415) {
    return new Problem(415, 'unsupported_encoding', 'Send the body as JSON in UTF-8.');
  }
  if (status >= 400 && status < 500) {
    return new Problem(400, 'invalid_request', 'The address or the body cannot be decoded.');
  }
  return new Problem(500, 'internal_error', "An unexpected error occurred. See the API's log.");
}

function statusOf(failure: Failure): number {
  if (failure instanceof NotFound) return 404;
  if (failure instanceof Conflict) return 409;
  if (failure instanceof Unavailable) return 503;
  return STATUS_OF_CODE[failure.code] ?? (failure instanceof Refusal ? 400 : 500);
}
