import { Failure } from '../../runtime/errors.js';

export function check(condition: unknown, otherwise: string): asserts condition {
  if (!condition) throw new Failure('demo_failed', `The demo went wrong: ${otherwise}`);
}
