// What the control plane, moves and migrations share of connecting to Postgres.
import type { ClientBase } from 'pg';

const UNTRUSTED =
  /^(DEPTH_ZERO_SELF_SIGNED_CERT|SELF_SIGNED_CERT_IN_CHAIN|UNABLE_TO_(VERIFY|GET_ISSUER)|CERT_|INVALID_CA)/;
const UNCHECKED = 'or set sslmode=no-verify to encrypt without that check';

/** The cause and the remedy, if an address is set up so that waiting will not help. */
export function addressProblem(error: unknown): string | undefined {
  const { code = '', message = '', syscall } = Object(error) as Partial<NodeJS.ErrnoException>;
  if (UNTRUSTED.test(code)) {
    return (
      `Its certificate is not trusted (${code}). Unlike psql, tenantflow checks it under ` +
      `sslmode=require too. Add sslrootcert=FILE to the address, ${UNCHECKED}.`
    );
  }
  if (code === 'ERR_TLS_CERT_ALTNAME_INVALID') {
    return `Its certificate is for another host. Use that host's name in the address, ${UNCHECKED}.`;
  }
  if (syscall === 'open') {
    return `The file that sslrootcert, sslcert or sslkey names cannot be read (${code}). Correct its path.`;
  }
  if (/^ERR_(OSSL|SSL)_/.test(code)) {
    return `TLS could not be set up (${code}). Check sslmode, sslcert and sslkey in the address.`;
  }
  if (message.includes('does not support SSL')) {
    return 'It offers no TLS, which sslmode asks for. Turn TLS on there, or set sslmode=disable.';
  }
  if (/pg_hba\.conf.*(no encryption|SSL off)|SSL required/.test(message)) {
    return 'It does not let this role in without TLS. Set sslmode in the address, or check pg_hba.conf.';
  }
  if (/not allowed in statement pooling mode/.test(message)) {
    return 'Its pooler allows no transactions. Set pool_mode to transaction or session, or connect directly.';
  }
  if (message.startsWith('unsupported startup parameter')) {
    return `Its pooler says "${message}". Take that out of the address.`;
  }
  return undefined;
}

/**
 * A pooler may give each transaction another session, and hand ours to other clients. It shows by
 * greeting us with a process id of its own making.
 */
export async function isPooled(client: ClientBase): Promise<boolean> {
  const { rows } = await client.query<{ pid: number }>('SELECT pg_backend_pid() AS pid');
  return rows[0]?.pid !== (client as { processID?: number }).processID;
}
