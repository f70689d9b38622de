import { z } from 'zod';

/** Postgres cannot store NUL or half of a surrogate pair, and no name needs a control character. */
export const text = z
  .string()
  .regex(/^[^\p{Cc}\p{Cs}]*$/u, 'must not hold control characters or broken Unicode');

export const id = text.min(1).max(200);

export const label = text.trim().min(1, 'must not be blank').max(200);

export const address = text
  .trim()
  .max(320)
  .regex(/^[^\s@]+@[^\s@]+$/, 'must be an e-mail address');

export const time = z.iso.datetime();

export const noFields = z.strictObject({});
