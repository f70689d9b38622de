import type { Scope } from '../batch.js';
import { fraction, type Census } from '../census.js';
import type { Phases, Steps, Traffic } from '../definition.js';
import type { Store } from '../stores/store.js';

/** The one shape of every store's recipe. Spread it into a background migration or a change. */
export interface Recipe<Client> extends Steps<Client>, Phases<Client> {
  store: Store<Client>;
  global: boolean;
  /** The old shape stays until contract. */
  nonDestructive: true;
  differing: NonNullable<Phases<Client>['differing']>;
  traffic: (scope: Client & Scope) => Promise<Traffic>;
}

type Parts<Client> = Omit<
  Recipe<Client>,
  'progress' | 'remaining' | 'nonDestructive' | 'expand'
> & {
  expand?: Recipe<Client>['expand'];
  census: (scope: Client & Scope) => Promise<Census>;
};

export function recipe<Client>({ census, expand, ...parts }: Parts<Client>): Recipe<Client> {
  return {
    ...parts,
    nonDestructive: true,
    expand: expand ?? (() => Promise.resolve()),
    progress: async (scope) => fraction(await census(scope), scope.reverse),
    remaining: async (scope) => (await census(scope)).remaining,
  };
}
