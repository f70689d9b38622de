import { promisify } from 'node:util';
import express, { type Express, type Request, type RequestHandler, type Response } from 'express';
import { Registry } from 'prom-client';
import { z } from 'zod';
import { id } from '../client/fields.js';
import type { Resources } from '../jobs/resources.js';
import { validate } from '../jobs/validate.js';
import { addJobMetrics } from '../monitoring/job-metrics.js';
import { probeRoutes } from '../monitoring/probes.js';
import { ANONYMOUS, authorise } from './access/callers.js';
import { SignIn } from './access/sign-in.js';
import { webConsole } from './console.js';
import { deprecationHeaders, routeName } from './deprecations.js';
import { reportIgnoredParameters } from './ignored-parameters.js';
import { MAX_BODY_BYTES, Problem, replyWithProblem } from './problems.js';
import { notesOf, recordRequests } from './request-log.js';
import { API_PREFIX, type Route } from './route.js';
import { routes } from './routes/index.js';
import { securityHeaders } from './security-headers.js';

const MAX_BODY_DEPTH = 20;
const pathParameters = z.object({ id: id.default('') });
// Whatever the content type, since curl labels a body as a form unless it is told otherwise.
const parseJson = promisify(express.json({ limit: MAX_BODY_BYTES, type: () => true }));

export function createApp(resources: Resources, stopping: AbortSignal): Express {
  const registry = new Registry();
  addJobMetrics(registry, resources.pool);
  const signIn = new SignIn(resources);
  const app = express()
    .set('etag', false)
    .set('trust proxy', resources.settings.trustedProxies)
    .use(securityHeaders)
    // Probes come every few seconds, and would drown the log.
    .use(probeRoutes(resources, { registry }))
    .use(recordRequests(resources.log, registry));

  const api = express.Router();
  for (const route of routes) {
    api[route.method](route.path, serve(route, resources, signIn, stopping));
  }
  for (const path of new Set(routes.map((route) => route.path))) api.all(path, wrongMethod(path));
  app.use(API_PREFIX, api);
  app.use(webConsole());

  app.use(() => {
    throw new Problem(
      404,
      'route_not_found',
      `There is no such route. They are under ${API_PREFIX}.`,
    );
  });
  return app.use(replyWithProblem(resources.log));
}

function serve(
  route: Route,
  resources: Resources,
  signIn: SignIn,
  stopping: AbortSignal,
): RequestHandler {
  return async (request, response) => {
    response.set('Cache-Control', 'no-store').set(deprecationHeaders(routeName(route)));
    const notes = notesOf(response);
    notes.route = API_PREFIX + route.path;
    let caller = ANONYMOUS;
    if (route.permission !== null) {
      caller = await signIn.callerOf(request.get('authorization'), request.ip);
      notes.caller = caller.name;
      authorise(caller, route.permission);
    }
    if (route.method !== 'get' && !route.query) refuseQuery(request);
    const { id } = validate(pathParameters, request.params);
    if (id) notes.id = id;
    const query = route.query && validate(route.query, request.query);
    if (route.method === 'get') reportIgnoredParameters(route, request, response, resources.log);
    const reply = await route.handle({
      resources,
      caller,
      id,
      query,
      headers: route.headers && validate(route.headers, request.headers),
      body: route.body && validate(route.body, await readBody(request, response)),
      request,
      response,
      isClosing: () => stopping.aborted || request.socket.destroyed,
    });
    if (reply !== undefined) response.status(route.status ?? 200).json(reply);
  };
}

/** If it were ignored, `?dryRun=true` would erase a tenant for real. */
function refuseQuery(request: Request): void {
  if (Object.keys(request.query).length === 0) return;
  const message = 'This route takes no query parameters. Send its fields in the body.';
  throw new Problem(400, 'invalid_request', message);
}

async function readBody(request: Request, response: Response): Promise<unknown> {
  await parseJson(request, response);
  const body: unknown = request.body ?? {};
  if (isDeeperThan(MAX_BODY_DEPTH, body)) {
    throw new Problem(400, 'invalid_request', `A body may nest ${MAX_BODY_DEPTH} levels at most.`);
  }
  return body;
}

function isDeeperThan(levels: number, value: unknown): boolean {
  if (typeof value !== 'object' || value === null) return false;
  return levels === 0 || Object.values(value).some((part) => isDeeperThan(levels - 1, part));
}

function wrongMethod(path: string): RequestHandler {
  const methods = routes.filter((route) => route.path === path).map(({ method }) => method);
  const allowed = methods.join(', ').toUpperCase();
  return (_, response) => {
    response.set('Allow', allowed);
    throw new Problem(405, 'method_not_allowed', `This route takes ${allowed}.`);
  };
}
