import { randomUUID } from 'node:crypto';
import type { RequestHandler, Response } from 'express';
import { Histogram, type Registry } from 'prom-client';
import type { Logger } from '../runtime/log.js';

const REQUEST_ID = /^[\w.:-]{1,100}$/;
/** What proxies write when the client left before its reply began. */
const CLIENT_LEFT = 499;

/** What the handlers learn about a request. Its address is not kept, since it may hold a token. */
interface RequestNotes {
  requestId: string;
  /** The route's pattern, such as `/api/v1/jobs/:id`. */
  route: string;
  id?: string;
  caller?: string;
  code?: string;
}

export function notesOf(response: Response): RequestNotes {
  return response.locals as RequestNotes;
}

/** Gives each request an id, and when it ends, a line in the log and a place in the metrics. */
export function recordRequests(log: Logger, registry: Registry): RequestHandler {
  const durations = new Histogram({
    name: 'tenantflow_http_request_duration_seconds',
    help: 'Requests to the API, from their start to the end of the reply.',
    labelNames: ['method', 'route', 'status'],
    buckets: [0.005, 0.025, 0.1, 0.25, 1, 2.5, 10, 60],
    registers: [registry],
  });
  return (request, response, next) => {
    const { method, ip: address } = request;
    const given = request.get('x-request-id') ?? '';
    const notes = notesOf(response);
    notes.requestId = REQUEST_ID.test(given) ? given : randomUUID();
    notes.route = 'other';
    response.set('X-Request-Id', notes.requestId);

    const startedAt = performance.now();
    response.once('close', () => {
      const ms = performance.now() - startedAt;
      const status = response.headersSent ? response.statusCode : CLIENT_LEFT;
      durations.observe({ method, route: notes.route, status }, ms / 1000);
      const line = { ...notes, method, status, ms: Math.round(ms), address };
      log.info(line, `${method} ${notes.route} ${status}`);
    });
    next();
  };
}
