import { createPublicKey } from 'node:crypto';
import { BUNDLE_NAME, isP256, type BundleProblem } from './bundle.js';

const LONGEST_TIMER_MS = 2 ** 31 - 1;

export interface PolicyConsumerOptions {
  /** The API's address, with or without `/api/v1`. */
  url: string;
  /** A key of the role `consumer`. */
  token: string;
  /** The bundle's name. */
  name: string;
  /** Public keys as PEM. A bundle that any of them has signed is taken. */
  keys: readonly string[];
  /** A folder that outlives the process, and that no other process uses. */
  stateDir: string;
  /** The default is 60,000. */
  pollMs?: number;
  /** How long a whole fetch may take. The default is 10,000. */
  timeoutMs?: number;
  /** Called once for each new problem. The default writes it to stderr. */
  onProblem?: (problem: BundleProblem) => void;
}

/** A consumer that is set up wrongly would only ever deny, so it is refused at once. */
export function checkOptions(given: PolicyConsumerOptions): Required<PolicyConsumerOptions> {
  const { url, token, name, keys, stateDir, pollMs = 60_000, timeoutMs = 10_000 } = given;
  const need = (isMet: boolean, option: string, what: string): void => {
    if (!isMet) throw new TypeError(`PolicyConsumer: "${option}" must be ${what}.`);
  };
  const matches = (pattern: RegExp, text: unknown): boolean =>
    typeof text === 'string' && pattern.test(text.trim());
  const isUrl = matches(/^https?:\/\/[^@?#]+$/i, url) && URL.canParse(url);
  need(isUrl, 'url', 'an http or https address, with no credentials or query');
  need(matches(/^[!-~]+$/, token), 'token', 'an API key');
  need(typeof name === 'string' && BUNDLE_NAME.test(name), 'name', "a bundle's name");
  const hasKeys = Array.isArray(keys) && keys.length > 0 && keys.every(isPublicKey);
  need(hasKeys, 'keys', 'a list of P-256 public keys as PEM, as "tenantflow policy keys" prints');
  need(matches(/./, stateDir), 'stateDir', 'the path of a folder');
  for (const [option, ms] of Object.entries({ pollMs, timeoutMs })) {
    need(Number.isInteger(ms) && ms > 0 && ms <= LONGEST_TIMER_MS, option, 'whole milliseconds');
  }
  const warn = ({ code, message }: BundleProblem): void =>
    console.error(`Policy ${name} (${code}): ${message}`);
  return {
    ...{ name, keys, stateDir, pollMs, timeoutMs },
    url: `${url.trim().replace(/(\/api\/v1)?\/*$/, '')}/api/v1`,
    token: token.trim(),
    onProblem: given.onProblem ?? warn,
  };
}

function isPublicKey(pem: string): boolean {
  try {
    return !pem.includes('PRIVATE KEY') && isP256(createPublicKey(pem));
  } catch {
    return false;
  }
}
