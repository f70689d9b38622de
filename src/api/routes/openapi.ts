import { z } from 'zod';
import { openApiDocument } from '../openapi.js';
import { route, type Route } from '../route.js';

export function openApiRoute(allRoutes: () => Route[]): Route {
  let document: ReturnType<typeof openApiDocument> | undefined;
  return route({
    method: 'get',
    path: '/openapi.json',
    summary: 'Read this document',
    permission: null,
    reply: z.looseObject({ openapi: z.string() }),
    handle: () => Promise.resolve((document ??= openApiDocument(allRoutes()))),
  });
}
