import type { z } from 'zod';
import { describeIssue, Refusal } from '../runtime/errors.js';

const MAX_PROBLEMS = 10;
const MAX_PROBLEM_LENGTH = 300;

/** The message names top-level fields only, since a deeper path may be somebody's address. */
export function validate<Value>(schema: z.ZodType<Value>, input: unknown): Value {
  const result = schema.safeParse(input, {
    error: (issue) =>
      issue.code === 'invalid_type' && issue.input === undefined ? 'is required' : undefined,
  });
  if (result.success) return result.data;

  const issues = result.error.issues.slice(0, MAX_PROBLEMS);
  const fields = new Set(
    issues.flatMap((issue) =>
      issue.path.length > 0 ? String(issue.path[0]) : 'keys' in issue ? issue.keys : 'the body',
    ),
  );
  const problems = issues.map((issue) => describeIssue(issue).slice(0, MAX_PROBLEM_LENGTH));
  const named = [...fields].join(', ').slice(0, MAX_PROBLEM_LENGTH);
  throw new Refusal('invalid_request', `The request is not valid (${named}).`, {
    details: `${problems.join('; ')}.`,
  });
}
