import { promisify } from 'node:util';
import express, { type Express, type Request, type RequestHandler, type Response } from 'express';
import helmet from 'helmet';
import { z } from 'zod';
import { id } from '../client/fields.js';
import type { Resources } from '../jobs/resources.js';
import { validate } from '../jobs/validate.js';
import { ANONYMOUS, authenticate, authorise } from './auth.js';
import { webConsole } from './console.js';
import { MAX_BODY_BYTES, Problem, replyWithProblem } from './problems.js';
import { API_PREFIX, type Route } from './route.js';
import { routes } from './routes/index.js';

const MAX_BODY_DEPTH = 20;
const pathParameters = z.object({ id: id.default('') });
// Whatever the content type, since curl labels a body as a form unless it is told otherwise.
const parseJson = promisify(express.json({ limit: MAX_BODY_BYTES, type: () => true }));

export function createApp(resources: Resources, stopping: AbortSignal): Express {
  const app = express().use(helmet()).set('etag', false);

  app.get('/healthz', (_, response) => void response.json({ status: 'ok' }));
  app.get('/readyz', async (_, response) => {
    await resources.pool.query('SELECT');
    await resources.temporal.ping().catch(() => {
      throw new Problem(503, 'temporal_unreachable', 'Temporal does not answer.');
    });
    response.json({ status: 'ok' });
  });

  const api = express.Router();
  for (const route of routes) api[route.method](route.path, serve(route, resources, stopping));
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

function serve(route: Route, resources: Resources, stopping: AbortSignal): RequestHandler {
  return async (request, response) => {
    response.set('Cache-Control', 'no-store');
    let caller = ANONYMOUS;
    if (route.permission) {
      caller = await authenticate(resources.pool, request.get('authorization'));
      authorise(caller, route.permission);
    }
    if (route.method !== 'get' && !route.query) refuseQuery(request);
    const reply = await route.handle({
      resources,
      caller,
      id: validate(pathParameters, request.params).id,
      query: route.query && validate(route.query, request.query),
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
