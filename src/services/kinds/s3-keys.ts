import type { SettingsOf } from '../../client/services.js';
import { hasOwnEndpoint } from '../../drivers/s3.js';
import type { Warning } from '../../report.js';
import { Failure } from '../../runtime/errors.js';
import type { Route } from './kind.js';

const CLIMBS = /(^|[/\\])\.\.([/\\]|$)/;
const FOLDS = /\\|(^|\/)(\/|\.(\/|$))/;

/** Amazon takes a key as it is. Other servers may read it as a path, as SeaweedFS does. */
export class KeyCheck {
  private readonly readsPaths: boolean;
  private folded = 0;

  constructor(private readonly transfer: Omit<Route<SettingsOf<'s3'>>, 'source'>) {
    this.readsPaths = hasOwnEndpoint(transfer.target.settings.endpoint);
  }

  check(key: string): void {
    if (!this.readsPaths) return;
    if (FOLDS.test(key)) this.folded++;
    if (!CLIMBS.test(key)) return;
    throw new Failure(
      'service_key_unsafe',
      `An object of service ${this.transfer.service} has ".." in its key, which the target may ` +
        "take for a way into a neighbour's folder. Rename it first.",
      { details: `Its key ends in ${JSON.stringify(key)}.` },
    );
  }

  warnings(): Warning[] {
    if (this.folded === 0) return [];
    const message =
      `${this.folded} of the keys of service ${this.transfer.service} hold "//", "/./" or a ` +
      'backslash. A target that reads keys as paths changes them, and the job is then undone.';
    return [{ code: 'service_key_unsafe', message }];
  }
}
