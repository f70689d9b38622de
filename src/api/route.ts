import type { Request, Response } from 'express';
import type { z } from 'zod';
import type { Role } from '../client/registry.js';
import type { Resources } from '../jobs/resources.js';
import type { Caller } from './auth.js';

export { API_PREFIX } from '../client/rest/transport.js';

export interface Call<Body, Query> {
  resources: Resources;
  caller: Caller;
  /** The `:id` of the path, if it has one. */
  id: string;
  body: Body;
  query: Query;
  request: Request;
  response: Response;
  /** Whether the client has gone away, or the server is stopping. */
  isClosing: () => boolean;
}

/** Routes are data, so that one description can serve requests and document them. */
export interface Route<Body = unknown, Query = unknown> {
  method: 'get' | 'post' | 'put' | 'patch' | 'delete';
  path: string;
  summary: string;
  /** The least role that may call it. `null` is for a route that checks a credential of its own. */
  role: Role | null;
  body?: z.ZodType<Body>;
  /** The handler reads a form itself. The schema describes its fields. */
  multipart?: z.ZodType;
  query?: z.ZodType<Query>;
  status?: number;
  /** What it returns is sent as JSON. A handler that streams its own reply returns nothing. */
  handle(call: Call<Body, Query>): Promise<unknown>;
}

/** Lets the schemas give the handler its types. */
export function route<Body, Query>(definition: Route<Body, Query>): Route {
  return definition;
}
