import { existsSync, statSync } from 'node:fs';
import { join } from 'node:path';
import type { Role } from '../../client/roles.js';
import { DEFAULT_DATA_DIR, STACK_FILE } from '../../dev/stack-file.js';
import { readJsonFile } from '../../files/json.js';
import { Refusal } from '../../runtime/errors.js';
import { shellWord } from '../../terminal/text.js';

export interface ClientFlags {
  apiUrl?: string;
  stack?: string;
  json?: boolean;
}

export interface Connection {
  url: string;
  token: string;
  /** The stack.json that both came from, if they did. */
  stackFile?: string;
  /** What a further command needs to reach the same API. */
  flags: string;
}

/** An address and a key always come from one place, so a key never goes to another's address. */
export async function findApi(
  flags: ClientFlags,
  env: NodeJS.ProcessEnv,
  role: Role,
): Promise<Connection> {
  if (flags.stack !== undefined) {
    return { ...(await readStack(flags.stack, role)), flags: ` --stack ${shellWord(flags.stack)}` };
  }
  const url = flags.apiUrl ?? (env.TENANTFLOW_URL?.trim() || undefined);
  const token = env.TENANTFLOW_TOKEN?.trim();
  if (url === undefined && !token && hasLocalStack()) {
    return { ...(await readStack(DEFAULT_DATA_DIR, role)), flags: '' };
  }
  if (url === undefined) {
    throw new Refusal(
      'invalid_settings',
      'TENANTFLOW_URL: is not set. Set it and TENANTFLOW_TOKEN, or run "tenantflow dev" and name its folder with --stack.',
    );
  }
  checkUrl(url, flags.apiUrl === undefined ? 'TENANTFLOW_URL' : '--api-url');
  if (!token) {
    throw new Refusal('invalid_settings', 'TENANTFLOW_TOKEN: is not set. It is an API key.');
  }
  return { url, token, flags: flags.apiUrl === undefined ? '' : ` --api-url ${shellWord(url)}` };
}

export function hasLocalStack(): boolean {
  return existsSync(join(DEFAULT_DATA_DIR, STACK_FILE));
}

async function readStack(path: string, role: Role): Promise<Omit<Connection, 'flags'>> {
  const isFile = existsSync(path) && !statSync(path).isDirectory();
  const stackFile = isFile ? path : join(path, STACK_FILE);
  if (!existsSync(stackFile)) {
    throw new Refusal(
      'stack_not_running',
      `${stackFile} does not exist. "tenantflow dev" writes it when it is ready, and removes it when it stops.`,
    );
  }
  // Without the parser's own words, which could quote a key.
  const stack = await readJsonFile(stackFile).catch((error: unknown) => {
    throw error instanceof Refusal ? new Refusal(error.code, error.message) : error;
  });
  const { apiUrl: url, tokens } = Object(stack) as Record<string, unknown>;
  const token = (Object(tokens) as Record<string, unknown>)[role];
  if (typeof url !== 'string' || typeof token !== 'string') {
    throw new Refusal(
      'file_invalid',
      `${stackFile} lacks "apiUrl" or "tokens.${role}". Name the stack.json that "tenantflow dev" wrote.`,
    );
  }
  checkUrl(url, `"apiUrl" in ${stackFile}`);
  return { url, token, stackFile };
}

function checkUrl(url: string, origin: string): void {
  if (URL.canParse(url) && /^\s*https?:\/\/[^@?#]+$/i.test(url)) return;
  throw new Refusal(
    'invalid_settings',
    `${origin}: must be an address like https://tenantflow.example.com, with no credentials or query.`,
  );
}
