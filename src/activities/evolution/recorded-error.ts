import { fullMessageOf, withoutCredentials } from '../../runtime/errors.js';

const LONGEST = 4000;

/** Users' errors may quote data, so this text goes to Postgres only. Passwords go nowhere. */
export function recordedError(error: unknown): { message: string; stack: string | null } {
  const { stack } = Object(error) as { stack?: unknown };
  const clean = (text: string): string => withoutCredentials(text.slice(0, LONGEST));
  return {
    message: clean(fullMessageOf(error) || String(error)),
    stack: typeof stack === 'string' ? clean(stack) : null,
  };
}
