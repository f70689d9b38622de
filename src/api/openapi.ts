// The OpenAPI document, made from the routes and the schemas that they validate and type with.
import { readFileSync } from 'node:fs';
import { STATUS_CODES } from 'node:http';
import { z } from 'zod';
import { problemDetails } from '../client/access.js';
import { eventData } from '../client/events.js';
import { tenantflowEvent } from '../client/job-replies.js';
import { IGNORED_HEADER } from '../client/rest/ignored-parameters.js';
import { may, ROLES } from '../client/roles.js';
import { DEPRECATIONS, routeName } from './deprecations.js';
import { API_PREFIX, type Route } from './route.js';

type Schema = z.core.JSONSchema.JSONSchema;
type Json = Record<string, unknown>;
type Convert = (schema: z.ZodType) => Schema;

const ABOUT_IGNORED = 'Unknown query parameters, which had no effect: `"stauts";nearest="status"`.';

const header = (description: string): Json => ({ description, schema: { type: 'string' } });

export function openApiDocument(routes: Route[]): { openapi: string } & Json {
  const schemas: Record<string, unknown> = {};
  const convert = converterInto(schemas);
  const paths: Record<string, Json> = {};
  for (const route of routes) {
    (paths[route.path.replace(':id', '{id}')] ??= {})[route.method] = operationOf(route, convert);
  }
  const manifest = readFileSync(new URL('../../package.json', import.meta.url), 'utf8');
  const { version, description } = JSON.parse(manifest) as Record<string, string>;
  const bearer = {
    type: 'http',
    scheme: 'bearer',
    description: 'An API key or an OIDC access token.',
  };
  return {
    openapi: '3.1.0',
    info: { title: 'tenantflow', version, description },
    servers: [{ url: API_PREFIX }],
    paths,
    webhooks: webhooksOf(convert),
    'x-deprecations': DEPRECATIONS,
    components: { responses: problemReplies(convert), schemas, securitySchemes: { bearer } },
  };
}

function webhooksOf(convert: Convert): Json {
  const webhooks = Object.entries(eventData).map(([type, data]): [string, Json] => {
    const schema = convert(tenantflowEvent.extend({ type: z.literal(type), data }));
    const requestBody = { required: true, content: { 'application/cloudevents+json': { schema } } };
    const responses = { '2XX': { description: 'Received. Any other reply is tried again.' } };
    return [type, { post: { requestBody, responses } }];
  });
  return Object.fromEntries(webhooks);
}

/** A schema with an `id` is moved to `components`, and referred to there. */
function converterInto(components: Record<string, unknown>): Convert {
  const relink = (key: string, value: unknown): unknown =>
    key === '$ref' ? String(value).replace('#/$defs/', '#/components/schemas/') : value;
  return (schema) => {
    // As input, a reply's schema is open to further fields, which later versions may add.
    const made = z.toJSONSchema(z.object({ schema }), { io: 'input', override: tidy });
    const { $defs, properties } = JSON.parse(JSON.stringify(made), relink) as Schema;
    Object.assign(components, $defs);
    return properties?.schema as Schema;
  };
}

function tidy({ jsonSchema }: { jsonSchema: z.core.JSONSchema.BaseSchema }): void {
  if (jsonSchema.minimum === Number.MIN_SAFE_INTEGER) delete jsonSchema.minimum;
  if (jsonSchema.maximum === Number.MAX_SAFE_INTEGER) delete jsonSchema.maximum;
  // A format says the same in one word. Many languages' patterns lack \p, and would break on it.
  if (jsonSchema.format === 'date-time' || jsonSchema.pattern?.includes('\\p{')) {
    delete jsonSchema.pattern;
  }
}

function operationOf(route: Route, convert: Convert): Json {
  const { method, path, summary, permission, status = 200 } = route;
  const hasId = path.includes(':id');
  const roles = permission ? ROLES.filter((role) => may(role, permission)) : [];
  const query = parametersOf('query', route.query && convert(route.query));
  const parameters = [
    ...(hasId ? [{ name: 'id', in: 'path', required: true, schema: { type: 'string' } }] : []),
    ...query,
    ...parametersOf('header', route.headers && convert(route.headers)),
  ];
  const isPaged = query.some(({ name }) => name === 'after');
  const isGoing = DEPRECATIONS.some(
    (each) => 'route' in each && each.route === routeName(route) && !each.field,
  );
  const isConditional = parameters.some(({ name }) => name === 'if-none-match');
  const problem = (name: string): Json => ({ $ref: `#/components/responses/${name}` });
  return {
    operationId: `${method}${path}`.replace(/\W+(\w)/g, (_, first: string) => first.toUpperCase()),
    summary,
    ...(isGoing && { deprecated: true }),
    tags: [path.split('/')[1]],
    ...(permission && { description: `Roles: ${roles.join(', ')}.` }),
    security: roles.map((role) => ({ bearer: [role] })),
    parameters,
    requestBody: requestBodyOf(route, convert),
    responses: {
      [status]: successOf(route, isPaged, convert),
      ...(isConditional && { 304: { description: 'The caller is up to date.' } }),
      ...(permission && { 401: problem('Unauthorized'), 403: problem('Forbidden') }),
      '4XX': problem('Refused'),
      '5XX': problem('Failed'),
    },
  };
}

function parametersOf(place: 'query' | 'header', fields: Schema = {}): Json[] {
  return Object.entries(fields.properties ?? {}).map(([name, field]) => {
    const { description, ...schema } = field as Schema;
    const required = fields.required?.includes(name) ?? false;
    return { name, in: place, required, description, schema };
  });
}

function requestBodyOf({ body, multipart }: Route, convert: Convert): Json | undefined {
  if (body) {
    const content = { 'application/json': { schema: convert(body) } };
    return { required: !body.safeParse({}).success, content };
  }
  if (!multipart) return undefined;
  const { properties = {}, required = [], ...form } = convert(multipart);
  const file = { type: 'string', format: 'binary', contentMediaType: 'application/octet-stream' };
  const schema = { ...form, properties: { file, ...properties }, required: ['file', ...required] };
  const encoding = Object.fromEntries(
    Object.entries(properties)
      .filter(([, field]) => ['array', 'object'].includes(String((field as Schema).type)))
      .map(([name]) => [name, { contentType: 'application/json' }]),
  );
  return { required: true, content: { 'multipart/form-data': { schema, encoding } } };
}

function successOf(route: Route, isPaged: boolean, convert: Convert): Json {
  const { method, reply, path, status = 200 } = route;
  const ignored = method === 'get' && { [IGNORED_HEADER]: header(ABOUT_IGNORED) };
  if ('contentType' in reply) {
    const { contentType, description } = reply;
    const schema = { type: 'string', contentMediaType: contentType };
    return { description, headers: { ...ignored }, content: { [contentType]: { schema } } };
  }
  const creates = status !== 200 && !path.includes(':id');
  return {
    description: STATUS_CODES[status],
    headers: {
      ...ignored,
      ...(isPaged && { Link: header('The next page, as `rel="next"`, if there is one.') }),
      ...(creates && { Location: { ...header('Where to read it.'), required: true } }),
    },
    content: { 'application/json': { schema: convert(reply) } },
  };
}

function problemReplies(convert: Convert): Json {
  const content = { 'application/problem+json': { schema: convert(problemDetails) } };
  const headers = { 'Retry-After': header('With 429 and 503: the seconds to wait.') };
  return {
    Unauthorized: {
      description: 'The token is missing, unknown, revoked or expired.',
      headers: { 'WWW-Authenticate': { ...header('`Bearer`'), required: true } },
      content,
    },
    Forbidden: { description: 'The caller may not do this.', content },
    Refused: { description: 'The request was turned down, and changed nothing.', headers, content },
    Failed: { description: 'The API, or something that it needs, failed.', headers, content },
  };
}
