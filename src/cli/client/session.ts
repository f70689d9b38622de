import { TenantflowClient, TenantflowError } from '../../client/rest.js';
import type { Role } from '../../client/roles.js';
import { Failure, Refusal } from '../../runtime/errors.js';
import type { Host } from '../host.js';
import { Output } from '../output.js';
import { findApi, type ClientFlags, type Connection } from './connection.js';

const UNAUTHENTICATED = 401;

export interface Session {
  api: TenantflowClient;
  output: Output;
  /** Aborts on Ctrl-C, which also ends every call. */
  signal: AbortSignal;
  /** A further command against the same API, for the user to paste. */
  command(words: string): string;
}

/** Runs one command. Whatever goes wrong becomes a message and an exit code. */
export async function inSession(
  host: Host,
  flags: ClientFlags,
  role: Role,
  run: (session: Session) => Promise<void>,
): Promise<void> {
  const output = new Output(host, flags.json ?? false);
  const controller = new AbortController();
  const { signal } = controller;
  const interrupt = (): void =>
    controller.abort(new Failure('interrupted', 'The command was interrupted.'));
  host.once('SIGINT', interrupt);
  host.once('SIGTERM', interrupt);
  let connection: Connection | undefined;
  try {
    connection = await findApi(flags, host.env, role);
    const { url, token, flags: again } = connection;
    const onWarning = (message: string): void => output.note(`Warning: ${message}`);
    const api = new TenantflowClient({ url, token, signal, onWarning });
    await run({ api, output, signal, command: (words) => `tenantflow ${words}${again}` });
  } catch (error) {
    output.fail(error instanceof TenantflowError ? explain(error, connection) : error);
  } finally {
    host.off('SIGINT', interrupt);
    host.off('SIGTERM', interrupt);
  }
}

function explain({ code, message, status, cause }: TenantflowError, from?: Connection): Failure {
  if (status === UNAUTHENTICATED) {
    const origin = from?.stackFile ?? 'TENANTFLOW_TOKEN';
    return new Refusal(
      code,
      `The API at ${from?.url} does not take the key in ${origin}. ${message}`,
    );
  }
  if (status >= 400 && status < 500 && code !== 'unexpected_reply') {
    return new Refusal(code, message);
  }
  const reason = reasonOf(cause);
  const hint = status === 0 && from?.stackFile ? ['Is "tenantflow dev" still running?'] : [];
  return new Failure(code, [message, ...(reason ? [`(${reason})`] : []), ...hint].join(' '));
}

/** fetch says only "fetch failed", and keeps the system's error code a level down. */
function reasonOf(failure: unknown): string | undefined {
  const { cause } = Object(failure) as { cause?: NodeJS.ErrnoException };
  return cause?.code ?? cause?.message;
}
