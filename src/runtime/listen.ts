import { once } from 'node:events';
import type { AddressInfo, Server } from 'node:net';
import { messageOf, Refusal } from './errors.js';

/** Gives the server's origin. `portSetting` is the variable to blame if the port is taken. */
export async function listen(
  server: Server,
  host: string,
  port: number,
  portSetting: string,
): Promise<string> {
  await once(server.listen(port, host), 'listening').catch((error: unknown) => {
    const remedy = `Check TENANTFLOW_HOST and ${portSetting}.`;
    throw new Refusal('cannot_listen', `${messageOf(error)}. ${remedy}`);
  });
  const name = host.includes(':') ? `[${host}]` : host;
  return `http://${name}:${(server.address() as AddressInfo).port}`;
}
