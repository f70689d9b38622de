// The checks of a source see its real documents. What they say must not repeat any of them.
import type { Accounting } from '../../../report.js';
import { Failure } from '../../../runtime/errors.js';
import type { TenantSource } from '../../read/source.js';
import { couldBeData } from './data-keys.js';
import { withoutAddresses } from './output-check.js';
import type { People } from './people.js';

export async function discreetly<T>(work: () => Promise<T>): Promise<T> {
  try {
    return await work();
  } catch (error) {
    throw withoutValues(error);
  }
}

/** A failure's details quote values, and its message may have a path through a map. */
export function withoutValues(error: unknown): unknown {
  if (!(error instanceof Failure)) return error;
  const message = withoutAddresses(error.message);
  const collectionErrors = error.details ? undefined : error.collectionErrors;
  return Object.assign(error, {
    message,
    details: undefined,
    collectionErrors: message === error.message ? collectionErrors : undefined,
  });
}

/** The source's accounting, or its refusal, with no key of a map in any path. */
export async function discreetAccounting(
  source: TenantSource,
  people: People,
): Promise<Accounting | undefined> {
  const shown = (path: string): string => shownPath(path, people);
  const accounting = await source.account?.().catch((error: unknown) => {
    if (error instanceof Failure)
      error.message = error.message.replace(/"([^"]+)"/g, (_, path: string) => `"${shown(path)}"`);
    throw withoutValues(error);
  });
  if (!accounting) return undefined;
  return {
    ...accounting,
    references: accounting.references.map((one) => ({ ...one, path: shown(one.path) })),
    unaccounted: accounting.unaccounted.map((one) => ({
      ...one,
      traces: one.traces.map((trace) =>
        shown(trace.path) === trace.path
          ? trace
          : { ...trace, path: shown(trace.path), rule: undefined },
      ),
    })),
  };
}

/** An address has dots of its own, so nothing is shown from the first step that could be data. */
function shownPath(path: string, people: People): string {
  const steps = path.split('.');
  const isData = (step: string, at: number): boolean =>
    step.includes('@') ||
    (at > 0 && step !== '*' && (path.includes('@') || couldBeData(step, steps[at - 1], people)));
  const first = steps.findIndex(isData);
  return first < 0 ? path : [...steps.slice(0, first), '{key}'].join('.');
}
