// Takes bundles apart and packs them again, and serves whatever a test wants to.
import { once } from 'node:events';
import { createServer } from 'node:http';
import { buffer, json } from 'node:stream/consumers';
import { gunzipSync, gzipSync } from 'node:zlib';
import { extract, pack } from 'tar-stream';
import { afterTestFile } from '../support/cleanup.js';

export async function filesOf(bundle: Buffer) {
  const entries = extract();
  entries.end(gunzipSync(bundle));
  const files: [name: string, text: string][] = [];
  for await (const entry of entries) files.push([entry.header.name, `${await buffer(entry)}`]);
  return files;
}

export async function repacked(bundle: Buffer, change) {
  const tar = pack();
  for (const [name, text] of change(await filesOf(bundle))) tar.entry({ name }, text);
  tar.finalize();
  return gzipSync(await buffer(tar));
}

export const withText = (file: string, from, to) => (files) =>
  files.map(([name, text]) => [name, name === file ? text.replace(from, to) : text]);
export const without = (file: string) => (files) => files.filter(([name]) => name !== file);

/** It ignores ETags. `reply` is a bundle, or a function that is given the response. */
export async function newBundleServer() {
  const stand = { url: '', reply: undefined, reports: [], tags: [] };
  const server = createServer(async (request, response) => {
    if (request.method === 'POST') {
      stand.reports.push(await json(request).catch(() => undefined));
      return response.end('{}');
    }
    stand.tags.push(request.headers['if-none-match']);
    if (typeof stand.reply === 'function') stand.reply(response);
    else response.end(stand.reply);
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  afterTestFile(() => (server.close(), server.closeAllConnections()));
  stand.url = `http://127.0.0.1:${server.address().port}`;
  return stand;
}
