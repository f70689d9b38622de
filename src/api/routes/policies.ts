import { z } from 'zod';
import { noFields } from '../../client/fields.js';
import { pageQuery } from '../../client/filters.js';
import * as replies from '../../client/job-replies.js';
import { bundleName, policyBundle, policyKey, statusReport } from '../../client/policy.js';
import type { PolicyBundle, PolicyKey, StatusReport } from '../../client/policy.js';
import { releaseRequest, rollbackRequest } from '../../client/requests.js';
import { keyIdOf } from '../../policy/bundle.js';
import { openSigner } from '../../policy/signer.js';
import * as store from '../../store/policies.js';
import type { Sql } from '../../store/postgres.js';
import { NotFound } from '../../store/refusals.js';
import { sendPage } from '../paging.js';
import { route, type Call, type Route } from '../route.js';
import { admit, launch, headers as startHeaders } from './start-jobs.js';

const VERSIONS_IN_A_LIST = 10;
const MOST_BUNDLES_IN_A_REPORT = 100;

export const policyRoutes = [
  releaseRoute('releases', releaseRequest, 'Release a policy as the next version of a bundle'),
  releaseRoute('rollback', rollbackRequest, "Release an earlier version's content again"),
  route({
    method: 'get',
    path: '/policy-bundles',
    summary: `List the policy bundles, each with its last ${VERSIONS_IN_A_LIST} versions`,
    permission: 'read',
    query: pageQuery,
    reply: policyBundle.array(),
    async handle(call) {
      const { pool } = call.resources;
      const bundles: PolicyBundle[] = [];
      for (const { name } of sendPage(call, await store.listBundleNames(pool, call.query))) {
        const { items } = await store.listVersions(pool, name, { limit: VERSIONS_IN_A_LIST });
        bundles.push(await bundleOf(pool, name, items));
      }
      return bundles;
    },
  }),
  route({
    method: 'get',
    path: '/policy-bundles/:id',
    summary: "Read a bundle's versions, what each changed, and which consumer runs which",
    permission: 'read',
    query: pageQuery,
    reply: policyBundle,
    async handle(call) {
      const { resources, id, query } = call;
      const versions = sendPage(call, await store.listVersions(resources.pool, id, query));
      return bundleOf(resources.pool, id, versions);
    },
  }),
  route({
    method: 'get',
    path: '/policy-bundles/:id/bundle.tar.gz',
    summary: 'Fetch the latest version. Its ETag is the version',
    permission: 'fetch_policies',
    headers: z.object({
      'if-none-match': z.string().optional().describe('An equal or higher version gets 304.'),
    }),
    reply: { contentType: 'application/gzip', description: 'A signed OPA bundle.' },
    async handle({ resources: { pool }, id, headers, response }) {
      const version = await publishedVersion(pool, id);
      // Each entry is a version, quoted or not, and a proxy may have made it a weak tag.
      const held = (headers['if-none-match'] ?? '').split(',').map(versionInTag);
      response.set('ETag', `"${version}"`);
      if (held.some((one) => one >= version)) return void response.status(304).end();
      response.type('application/gzip').end(await store.getBundle(pool, id, version));
    },
  }),
  statusRoute('/policy-status', "Take a consumer's report, in OPA's format"),
  statusRoute('/policy-status/status', 'The same, at the address that OPA makes of the above'),
  route({
    method: 'get',
    path: '/policy-keys',
    summary:
      "List the public keys: the one that signs now, and those of each bundle's latest version",
    permission: 'read',
    reply: policyKey.array(),
    async handle({ resources: { pool, settings } }) {
      const keys: PolicyKey[] = await store.keysInUse(pool);
      if (!settings.policyKey) return keys;
      const { publicKey } = await openSigner(settings.policyKey);
      const keyId = keyIdOf(publicKey);
      return [{ keyId, publicKey }, ...keys.filter((key) => key.keyId !== keyId)];
    },
  }),
];

function releaseRoute(last: string, body: z.ZodType<object>, summary: string): Route {
  return route({
    method: 'post',
    path: `/policy-bundles/:id/${last}`,
    summary,
    permission: 'start_jobs',
    body,
    headers: startHeaders,
    status: 202,
    reply: replies.job,
    async handle(call) {
      const request = { ...call.body, name: call.id };
      return launch(call, await admit(call, { type: 'policy_release', request }));
    },
  });
}

function statusRoute(path: string, summary: string): Route {
  return route({
    method: 'post',
    path,
    summary,
    permission: 'report_policies',
    body: statusReport,
    reply: noFields,
    handle: saveReport,
  });
}

async function saveReport(call: Call<StatusReport, unknown>): Promise<Record<string, never>> {
  const { labels, bundles } = call.body;
  const agent = labels.agent ?? (labels.version && `OPA ${labels.version}`);
  const reported = Object.entries(bundles ?? {}).slice(0, MOST_BUNDLES_IN_A_REPORT);
  for (const [name, { active_revision: revision = '', code, message }] of reported) {
    if (!bundleName.safeParse(name).success) continue;
    await store.saveConsumerStatus(call.resources.pool, name, {
      caller: call.caller.name,
      id: storable(labels.id, 200),
      agent: agent ? storable(agent, 200) : null,
      version: /^\d{1,9}$/.test(revision) ? Number(revision) : null,
      problem: storable([code, message].filter(Boolean).join(': '), 1000) || null,
    });
  }
  return {};
}

function storable(text: string, most: number): string {
  return text.slice(0, most).replace(/[\p{Cc}\p{Cs}]/gu, ' ');
}

function versionInTag(tag: string): number {
  return Number(/^\s*(?:W\/)?"?(\d+)"?\s*$/.exec(tag)?.[1]);
}

async function publishedVersion(sql: Sql, name: string): Promise<number> {
  const version = await store.latestVersion(sql, name);
  if (version === 0) throw new NotFound('policy_bundle', name);
  return version;
}

async function bundleOf(
  sql: Sql,
  name: string,
  versions: PolicyBundle['versions'],
): Promise<PolicyBundle> {
  const version = await publishedVersion(sql, name);
  return { name, version, versions, consumers: await store.listConsumers(sql, name) };
}
