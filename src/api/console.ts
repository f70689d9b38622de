// Serves the web console, which Vite builds from web/. It holds no data, and so needs no key.
import { fileURLToPath } from 'node:url';
import express, { type Request, type Router } from 'express';
import { Problem } from './problems.js';

// The same folder, whether this file runs from src/ or from dist/.
const BUILT = fileURLToPath(new URL('../../dist/console/', import.meta.url));

export function webConsole(): Router {
  // An asset's name holds the hash of its content. Only the page that names them ever changes.
  const assets = express.static(`${BUILT}assets`, {
    immutable: true,
    maxAge: '1y',
    redirect: false,
  });
  return express
    .Router()
    .use('/assets', assets)
    .get('/{*page}', (request, _, next) => next(isPage(request) ? undefined : 'router'))
    .get('/{*page}', (_, response, next) => {
      const headers = { 'Cache-Control': 'no-cache', Vary: 'Accept' };
      response.sendFile('index.html', { root: BUILT, headers }, (error?: NodeJS.ErrnoException) => {
        if (error?.code !== 'ENOENT') return error && !response.headersSent && next(error);
        next(new Problem(404, 'route_not_found', 'The console is not built. Run "npm run build".'));
      });
    });
}

/** A script that has left out the API's prefix should get the 404 that says so, and not a page. */
function isPage(request: Request): boolean {
  if (request.path === '/') return true;
  const asksForHtml = request.get('accept')?.includes('text/html') ?? false;
  return asksForHtml && !/^\/(api|assets)(\/|$)/i.test(request.path);
}
