import type { Request, Response } from 'express';
import type { z } from 'zod';
import type { Permission } from '../client/roles.js';
import type { Resources } from '../jobs/resources.js';
import type { Caller } from './access/callers.js';

export { API_PREFIX } from '../client/rest/transport.js';

export interface Call<Body, Query, Headers = unknown> {
  resources: Resources;
  caller: Caller;
  /** The `:id` of the path, if it has one. */
  id: string;
  body: Body;
  query: Query;
  headers: Headers;
  request: Request;
  response: Response;
  /** Whether the client has gone away, or the server is stopping. */
  isClosing: () => boolean;
}

/** A reply that is not JSON. The handler writes it itself, and returns nothing. */
export interface Streamed {
  contentType: string;
  description: string;
}

/** Routes are data, so that one description can serve requests and document them. */
export interface Route<Body = unknown, Query = unknown, Headers = unknown, Reply = unknown> {
  method: 'get' | 'post' | 'put' | 'patch' | 'delete';
  path: string;
  summary: string;
  /** `null` is for a route that is open, or checks a credential of its own. */
  permission: Permission | null;
  body?: z.ZodType<Body>;
  /** The handler reads a form itself, with a `file`. The schema describes its other fields. */
  multipart?: z.ZodObject;
  query?: z.ZodType<Query>;
  headers?: z.ZodType<Headers>;
  status?: number;
  reply: z.ZodType<Reply> | Streamed;
  handle(call: Call<Body, Query, Headers>): Promise<NoInfer<Reply>>;
}

/** Lets the schemas give the handler its types. */
export function route<Body, Query, Headers, Reply = void>(
  definition: Route<Body, Query, Headers, Reply>,
): Route {
  return definition;
}
