import { startTestServers } from './start-servers.js';

export default async function globalSetup() {
  if (process.env.TENANTFLOW_TEST_SERVERS) return;
  globalThis.testServers = await startTestServers();
  process.env.TENANTFLOW_TEST_SERVERS = globalThis.testServers.file;
}
