import type { CollectionError, Report } from '../report.js';

export interface FailureOptions {
  /** Text that quotes users' data, such as addresses or key values. */
  details?: string;
  cause?: unknown;
}

/**
 * A failure that trying again will not cure, with a stable `code`. The message names the cause
 * and the remedy, and is safe for logs and Temporal history. `details` is not: it is shown only
 * to whoever asked for the work.
 */
export class Failure extends Error {
  override name = 'Failure';
  readonly details: string | undefined;
  /** One entry for each collection that failed, where several were tried. */
  collectionErrors?: CollectionError[];
  /** What had been done or found by then. Like `details`, it may quote users' data. */
  report?: Report;

  constructor(
    readonly code: string,
    message: string,
    options: FailureOptions = {},
  ) {
    super(message, { cause: options.cause });
    this.details = options.details;
  }

  get fullMessage(): string {
    return this.details ? `${this.message} ${this.details}` : this.message;
  }
}

/** The request or its input was turned down before anything was changed. */
export class Refusal extends Failure {
  override name = 'Refusal';
}

/** Something that we depend on is away or busy. The same work may succeed later. */
export class Unavailable extends Failure {
  override name = 'Unavailable';
}

export function messageOf(error: unknown): string {
  return typeof error === 'object' && error !== null && 'message' in error
    ? String(error.message)
    : String(error);
}

/** With a failure's details, and so only for whoever asked for the work. */
export function fullMessageOf(error: unknown): string {
  return error instanceof Failure ? error.fullMessage : messageOf(error);
}

/** Takes the user and password out of every address in the text. */
export function withoutCredentials(text: string): string {
  return text.replace(/(?<=\w:\/\/)[^\s/]*@/g, '');
}

/** What a schema found wrong, and where. */
export function describeIssue({ path, message }: { path: PropertyKey[]; message: string }): string {
  return path.length > 0 ? `${path.join('.')}: ${message}` : message;
}
