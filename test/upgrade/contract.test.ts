import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { DEPRECATIONS, givesEnoughNotice, routeName } from '../../src/api/deprecations.js';
import { openApiDocument } from '../../src/api/openapi.js';
import { routes } from '../../src/api/routes/index.js';
import { eventData } from '../../src/client/events.js';
import { eventBreaks, eventsOf, inlined, routeBreaks } from './breaks.js';
import { CONTRACTS, readJson, releases } from './releases.js';

const today = () => JSON.parse(JSON.stringify(openApiDocument(routes)));

function breaksSince(version, document, deprecations = DEPRECATIONS) {
  const read = (name) => readJson(join(CONTRACTS, version), name);
  const hadNotice = ({ of, field, what }) =>
    what === 'is gone' &&
    deprecations.some(
      (each) =>
        each.route === of &&
        (each.field ?? '') === field &&
        givesEnoughNotice(each) &&
        Date.parse(each.sunset) <= Date.now(),
    );
  return [
    ...routeBreaks(read('openapi.json'), document),
    ...eventBreaks(read('events.json'), eventsOf(document)),
  ]
    .filter((each) => !hadNotice(each))
    .map(({ of, field, what }) => [of, field, what].filter(Boolean).join(' '));
}

describe.each(releases())('since $version', ({ version, folder }) => {
  test('the API and the events have only gained', () => {
    expect(breaksSince(version, today())).toEqual([]);
  });

  test('the events that it stored fit the schemas of today', () => {
    const rows = readFileSync(join(folder, 'postgres.sql'), 'utf8');
    const stored = [...rows.matchAll(/'([\w.]+\.v\d+)', '[^']*', '(\{.*\})', '/g)];
    expect(stored.length).toBeGreaterThan(0);
    for (const [, type, data] of stored) eventData[type].parse(JSON.parse(data));
  });
});

describe('the comparison', () => {
  const contentOf = ({ content }) => Object.values(content)[0].schema;
  function after(edit, deprecations = []) {
    const document = inlined(today());
    const { paths, webhooks } = document;
    edit({
      paths,
      webhooks,
      request: contentOf(paths['/tenants'].post.requestBody),
      reply: contentOf(paths['/tenants/{id}'].get.responses[200]),
      event: contentOf(webhooks['tenantflow.job.failed.v1'].post.requestBody).properties.data,
    });
    return breaksSince('0.1.1', document, deprecations);
  }

  test.each([
    ['GET /me is gone', ({ paths }) => delete paths['/me']],
    ['GET /me lets fewer callers in', ({ paths }) => paths['/me'].get.security.pop()],
    ['GET /me no longer answers 200', ({ paths }) => delete paths['/me'].get.responses[200]],
    [
      'GET /regions limit is gone',
      ({ paths }) =>
        (paths['/regions'].get.parameters = paths['/regions'].get.parameters.filter(
          ({ name }) => name !== 'limit',
        )),
    ],
    [
      'POST /tenants Location is gone',
      ({ paths }) => delete paths['/tenants'].post.responses[201].headers,
    ],
    ['POST /tenants customerId is gone', ({ request }) => delete request.properties.customerId],
    [
      'POST /tenants customerId is now required',
      ({ request }) => request.required.push('customerId'),
    ],
    [
      'POST /tenants code has another maxLength',
      ({ request }) => request.properties.code.maxLength--,
    ],
    [
      'POST /tenants code has another pattern',
      ({ request }) => (request.properties.code.pattern = '^a'),
    ],
    [
      'POST /tenants code can no longer be string',
      ({ request }) => (request.properties.code.type = 'integer'),
    ],
    ['GET /tenants/:id name is gone', ({ reply }) => delete reply.properties.name],
    ['GET /tenants/:id id may now be missing', ({ reply }) => reply.required.shift()],
    [
      'GET /tenants/:id name can now be null',
      ({ reply }) => (reply.properties.name.type = ['string', 'null']),
    ],
    [
      'GET /tenants/:id status can no longer be "archived"',
      ({ reply }) => reply.properties.status.enum.pop(),
    ],
    [
      'tenantflow.job.blocked.v1 is gone',
      ({ webhooks }) => delete webhooks['tenantflow.job.blocked.v1'],
    ],
    ['tenantflow.job.failed.v1 jobId may now be missing', ({ event }) => event.required.shift()],
    [
      'tenantflow.job.failed.v1 error.code is gone',
      ({ event }) => delete event.properties.error.anyOf[0].properties.code,
    ],
  ])('finds that %s', (found, edit) => expect(after(edit)).toEqual([found]));

  test('lets additions pass', () => {
    const add = ({ paths, request, reply, event }) => {
      paths['/you'] = paths['/me'];
      for (const schema of [request, reply, event]) schema.properties.more = { type: 'string' };
      request.properties.code.maxLength++;
      reply.required.push('more');
      reply.properties.status.enum.push('dormant');
    };
    expect(after(add)).toEqual([]);
  });

  test.each([
    ['2020-01-01', '2020-07-01', []],
    ['2020-01-01', '2020-06-30', ['GET /me is gone']],
    ['2020-01-01', '2999-01-01', ['GET /me is gone']],
  ])('with notice from %s to %s, a removal leaves %j', (since, sunset, found) => {
    const remove = ({ paths }) => delete paths['/me'];
    expect(after(remove, [{ route: 'GET /me', since, sunset }])).toEqual(found);
  });
});

test('every deprecation gives six months, and until its sunset names a route that is served', () => {
  const isServed = ({ route, sunset }) =>
    !route || Date.parse(sunset) <= Date.now() || routes.map(routeName).includes(route);
  expect(DEPRECATIONS.filter((each) => !givesEnoughNotice(each) || !isServed(each))).toEqual([]);
});

test('every type of event in the source has a schema', () => {
  const files = readdirSync('src', { recursive: true }).filter((name) => name.endsWith('.ts'));
  const types = files.flatMap(
    (name) => readFileSync(join('src', name), 'utf8').match(/(?<=')tenant[\w.]+\.v\d+(?=')/g) ?? [],
  );
  expect(new Set(types)).toEqual(new Set(Object.keys(eventData)));
});
