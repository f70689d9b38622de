import { Refusal } from '../runtime/errors.js';

/** The request names something that does not exist. */
export class NotFound extends Refusal {
  constructor(
    kind:
      | 'instance'
      | 'tenant'
      | 'job'
      | 'key'
      | 'region'
      | 'retained_copy'
      | 'migration'
      | 'change'
      | 'policy_bundle',
    id: string,
  ) {
    super(`${kind}_not_found`, `There is no ${kind.replace('_', ' ')} ${JSON.stringify(id)}.`);
  }
}

/** The request is well formed, but the present state does not allow it. */
export class Conflict extends Refusal {
  constructor(
    code: string,
    message: string,
    /** The job that stands in the way. */
    readonly jobId?: string,
  ) {
    super(code, message);
  }
}
