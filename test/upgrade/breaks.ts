// What a program written against one OpenAPI document would find broken under another.

/** A request may accept more than it did. A reply may promise more. */
type Side = 'request' | 'reply';

export interface Break {
  /** A route such as `GET /jobs/:id`, or an event's type. */
  of: string;
  /** A dotted path, or '' for the whole. */
  field: string;
  what: string;
}

const ANNOTATIONS = ['description', 'title', 'id', 'examples', 'deprecated', '$schema'];
const STRUCTURE = [
  'type',
  'enum',
  'const',
  'properties',
  'required',
  'items',
  'additionalProperties',
];
const LOWER_BOUNDS = /^(min|exclusiveMin)/;
const UPPER_BOUNDS = /^(max|exclusiveMax)/;

const same = (a, b) => JSON.stringify(a) === JSON.stringify(b);
const within = (path, name) => (path ? `${path}.${name}` : name);

/** A copy with no `$ref`. No schema of ours refers to itself. */
export function inlined(part, document = part) {
  if (typeof part !== 'object' || part === null) return part;
  if (Array.isArray(part)) return part.map((each) => inlined(each, document));
  const { $ref, ...rest } = part;
  const target = $ref
    ?.split('/')
    .slice(1)
    .reduce((at, key) => at[key], document);
  const entries = Object.entries(rest).map(([key, value]) => [key, inlined(value, document)]);
  return { ...inlined(target, document), ...Object.fromEntries(entries) };
}

/** From each event's type to the schema of its `data`. */
export function eventsOf(document) {
  const dataOf = ({ post }) => Object.values(post.requestBody.content)[0].schema.properties.data;
  const webhooks = Object.entries(inlined(document.webhooks, document));
  return Object.fromEntries(webhooks.map(([type, webhook]) => [type, dataOf(webhook)]));
}

export function eventBreaks(old, now): Break[] {
  return Object.entries(old).flatMap(([of, schema]) =>
    [...ifKept(schema, now[of], '', 'reply')].map(([field, what]) => ({ of, field, what })),
  );
}

export function routeBreaks(oldDocument, newDocument): Break[] {
  const [old, now] = [inlined(oldDocument), inlined(newDocument)];
  const moved = same(old.servers, now.servers)
    ? []
    : [{ of: 'servers', field: '', what: 'changed' }];
  const ofRoutes = Object.entries(old.paths).flatMap(([path, methods]) =>
    Object.entries(methods).flatMap(([method, operation]) => {
      const of = `${method.toUpperCase()} ${path.replace('{id}', ':id')}`;
      const found = operationBreaks(operation, now.paths[path]?.[method]);
      return [...found].map(([field, what]) => ({ of, field, what }));
    }),
  );
  return [...moved, ...ofRoutes];
}

function* operationBreaks(old, now) {
  if (!now) return yield ['', 'is gone'];
  if (old.operationId !== now.operationId) yield ['', 'has another operationId'];
  const admits = (who) => now.security.length === 0 || now.security.some((one) => same(one, who));
  const callers = old.security.length > 0 ? old.security : [null];
  if (!callers.every(admits)) yield ['', 'lets fewer callers in'];

  for (const place of ['path', 'query', 'header']) {
    const at = ({ parameters }) => asObject(parameters.filter((each) => each.in === place));
    yield* schemaBreaks(at(old), at(now), '', 'request');
  }
  if (now.requestBody?.required && !old.requestBody?.required) yield ['', 'needs a body'];
  yield* contentBreaks(old.requestBody, now.requestBody, 'request');

  for (const [status, reply] of Object.entries(old.responses)) {
    const kept = now.responses[status];
    if (!kept) yield ['', `no longer answers ${status}`];
    else {
      const headersOf = ({ headers = {} }) =>
        asObject(Object.entries(headers).map(([name, header]) => ({ name, ...header })));
      yield* schemaBreaks(headersOf(reply), headersOf(kept), '', 'reply');
      yield* contentBreaks(reply, kept, 'reply');
    }
  }
  const isNewSuccess = (status) => status.startsWith('2') && !old.responses[status];
  if (Object.keys(now.responses).some(isNewSuccess)) yield ['', 'succeeds with another status'];
}

function asObject(parameters) {
  return {
    type: 'object',
    properties: Object.fromEntries(parameters.map(({ name, schema }) => [name, schema])),
    required: parameters.filter(({ required }) => required).map(({ name }) => name),
  };
}

function* contentBreaks(old, now, side: Side) {
  for (const [type, { schema }] of Object.entries(old?.content ?? {})) {
    if (!now?.content[type]) yield ['', `has no ${side} of ${type}`];
    else yield* schemaBreaks(schema, now.content[type].schema, '', side);
  }
}

function* ifKept(old, now, path, side: Side) {
  if (now === undefined) yield [path, 'is gone'];
  else yield* schemaBreaks(old, now, path, side);
}

/** One schema for each shape that a value may have. */
function alternativesOf(schema) {
  const { anyOf, oneOf, ...rest } = schema === true ? {} : schema;
  const listed =
    anyOf ?? oneOf ?? (Array.isArray(rest.type) && rest.type.map((type) => ({ type })));
  return listed ? listed.flatMap((each) => alternativesOf({ ...rest, ...each })) : [rest];
}

/** Whether every value of the second type is one of the first. */
const covers = (wide, narrow) =>
  !wide.type || wide.type === narrow.type || (wide.type === 'number' && narrow.type === 'integer');

function* schemaBreaks(old, now, path, side: Side) {
  const [before, after] = [alternativesOf(old), alternativesOf(now)];
  const fits = (was, is) => (side === 'request' ? covers(is, was) : covers(was, is));
  for (const was of before) {
    const candidates = after.filter((is) => fits(was, is));
    const [fewest] = candidates
      .map((is) => [...shapeBreaks(was, is, path, side)])
      .sort((a, b) => a.length - b.length);
    yield* fewest ?? [[path, `can no longer be ${was.type ?? 'anything'}`]];
  }
  for (const is of side === 'reply' ? after : []) {
    if (!before.some((was) => fits(was, is))) yield [path, `can now be ${is.type ?? 'anything'}`];
  }
}

function* shapeBreaks(old, now, path, side: Side) {
  const valuesOf = (schema) => schema.enum ?? ('const' in schema ? [schema.const] : undefined);
  const [was, is] = [valuesOf(old), valuesOf(now)];
  for (const value of is ? (was ?? []) : []) {
    if (!is.includes(value)) yield [path, `can no longer be ${JSON.stringify(value)}`];
  }
  if (!was && is && side === 'request') yield [path, 'takes only listed values'];

  for (const [name, schema] of Object.entries(old.properties ?? {})) {
    yield* ifKept(schema, now.properties?.[name], within(path, name), side);
  }
  const [strict, lax] = side === 'request' ? [now, old] : [old, now];
  for (const name of strict.required ?? []) {
    if (lax.required?.includes(name) || !now.properties?.[name]) continue;
    yield [within(path, name), side === 'request' ? 'is now required' : 'may now be missing'];
  }
  if (old.items) yield* schemaBreaks(old.items, now.items ?? {}, path, side);
  const [oldRest, newRest] = [old, now].map((schema) => schema.additionalProperties ?? true);
  if (oldRest && newRest && (oldRest !== true || newRest !== true))
    yield* schemaBreaks(oldRest, newRest, within(path, '*'), side);
  if (oldRest && !newRest && side === 'request') yield [path, 'refuses further fields'];

  // A keyword that we do not know may be dropped from a request or added to a reply, and no more.
  for (const [keyword, limit] of Object.entries(strict)) {
    if ([...ANNOTATIONS, ...STRUCTURE, 'default'].includes(keyword)) continue;
    const other = lax[keyword];
    const holds = LOWER_BOUNDS.test(keyword)
      ? other >= limit
      : UPPER_BOUNDS.test(keyword)
        ? other <= limit
        : same(other, limit);
    if (!holds) yield [path, `has another ${keyword}`];
  }
  if ('default' in old && !same(old.default, now.default)) yield [path, 'has another default'];
}
