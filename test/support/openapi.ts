import { Ajv2020 } from 'ajv/dist/2020.js';
import addFormats from 'ajv-formats';
import { openApiDocument } from '../../src/api/openapi.js';
import { routes } from '../../src/api/routes/index.js';

/** The operations whose success reply this test file has checked, as `get /jobs/{id}`. */
export const seenOperations = new Set<string>();

const ajv = addFormats(new Ajv2020({ strict: false, meta: false, validateSchema: false }));
let document;

/** The document lets later versions add fields. Here, a field that it does not name is a fault. */
function closed(_, value) {
  return value?.properties ? { additionalProperties: false, ...value } : value;
}

function operationAt(method: string, url: string) {
  if (!document) {
    document = JSON.parse(JSON.stringify(openApiDocument(routes), closed));
    ajv.addSchema(document, 'openapi');
  }
  const asked = new URL(url).pathname.replace('/api/v1', '');
  const path = document.paths[asked]
    ? asked
    : asked.replace(/^(\/[^/]+\/)[^/]+/, (_, list) => `${list}{id}`);
  return { path, operation: document.paths[path]?.[method] };
}

export function checkSchema(pointer: string, value: unknown, what = pointer) {
  const validate = ajv.getSchema(`openapi${pointer}`);
  if (validate(value)) return;
  const faults = JSON.stringify(validate.errors);
  throw new Error(`${what} breaks the OpenAPI document: ${faults} in ${JSON.stringify(value)}`);
}

/** Throws unless the OpenAPI document describes this reply's status, headers and body. */
export function checkReply(method: string, { url, status, headers }: Response, body: unknown) {
  const verb = method.toLowerCase();
  const what = `The ${status} of ${method} ${url}`;
  const { path, operation } = operationAt(verb, url);
  const responses = operation?.responses ?? { '4XX': { $ref: '#/components/responses/Refused' } };
  const key = [status, `${String(status)[0]}XX`].find((key) => key in responses);
  if (!key) throw new Error(`${what} is not in the OpenAPI document.`);

  const escape = (part) => encodeURIComponent(part.replaceAll('/', '~1'));
  const { $ref } = responses[key];
  const reply = $ref ? document.components.responses[$ref.split('/').at(-1)] : responses[key];
  if (!reply.content) return;
  const type = headers.get('content-type')?.split(';')[0];
  if (!reply.content[type]) throw new Error(`${what} has the undocumented type ${type}.`);
  for (const [name, { required }] of Object.entries(reply.headers ?? {})) {
    if (required && !headers.has(name)) throw new Error(`${what} lacks the header ${name}.`);
  }
  if (type.endsWith('json') && verb !== 'head') {
    const at = $ref ?? `#/paths/${escape(path)}/${verb}/responses/${key}`;
    checkSchema(`${at}/content/${escape(type)}/schema`, body, what);
  }
  if (status < 300) seenOperations.add(`${verb} ${path}`);
}

/** For a `TenantflowClient`, so that its replies are checked too. */
export async function checkedFetch(url: string, options: RequestInit) {
  const reply = await fetch(url, options);
  const isJson = reply.headers.get('content-type')?.includes('json');
  checkReply(options.method, reply, isJson ? await reply.clone().json() : undefined);
  return reply;
}
