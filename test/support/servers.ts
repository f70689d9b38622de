import { readFileSync } from 'node:fs';

export interface Servers {
  temporalAddress: string;
  temporalUiUrl: string;
  postgresUrl: string;
  /** Two replica sets. The addresses name no database. */
  mongoUris: [string, string];
}

/** Other test files use these servers at the same time: give everything a unique name. */
export function servers(): Servers {
  return JSON.parse(readFileSync(process.env.TENANTFLOW_TEST_SERVERS, 'utf8'));
}
