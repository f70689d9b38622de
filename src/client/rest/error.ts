import { Failure } from '../../runtime/errors.js';
import type { ProblemDetails } from '../access.js';

/** What the client throws when a call fails. Branch on `code`. */
export class TenantflowError extends Failure {
  override name = 'TenantflowError';
  /** The HTTP status, or 0 if no reply came. */
  readonly status: number;
  readonly retryAfterSeconds: number | undefined;

  constructor(
    readonly problem: ProblemDetails,
    options: { cause?: unknown; retryAfterSeconds?: number } = {},
  ) {
    super(problem.code, problem.detail, { cause: options.cause });
    this.status = problem.status;
    this.retryAfterSeconds = options.retryAfterSeconds;
  }

  /** Whether the same call may succeed later. */
  get isTransient(): boolean {
    return this.status === 0 || this.status === 429 || this.status >= 502;
  }
}

export function unreachable(url: string, cause: unknown): TenantflowError {
  const detail = `The tenantflow API at ${url} does not answer. Check its address.`;
  return new TenantflowError(ownProblem(0, 'api_unreachable', detail), { cause });
}

/** A proxy or another program answered in the API's place. */
export function unexpectedReply(url: string, status: number): TenantflowError {
  const detail = `${url} answered ${status}, but not as the tenantflow API does. Check its address.`;
  return new TenantflowError(ownProblem(status, 'unexpected_reply', detail));
}

export function unusable(code: string, detail: string): TenantflowError {
  return new TenantflowError(ownProblem(400, code, detail));
}

export async function errorOf(url: string, reply: Response): Promise<TenantflowError> {
  const problem = Object(await reply.json().catch(() => null)) as Partial<ProblemDetails>;
  if (typeof problem.code !== 'string' || typeof problem.detail !== 'string') {
    return unexpectedReply(url, reply.status);
  }
  const retryAfterSeconds = Number(reply.headers.get('retry-after')) || undefined;
  return new TenantflowError(problem as ProblemDetails, { retryAfterSeconds });
}

function ownProblem(status: number, code: string, detail: string): ProblemDetails {
  return { type: 'about:blank', title: 'The call failed', status, code, detail };
}
