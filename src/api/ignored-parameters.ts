// A GET with an unknown query parameter keeps its 200, as released clients expect. Its reply then
// looks filtered and is not, so the reply and the log say what was ignored.
import type { Request, Response } from 'express';
import { z } from 'zod';
import {
  describeIgnored,
  IGNORED_HEADER,
  writeIgnored,
} from '../client/rest/ignored-parameters.js';
import type { Logger } from '../runtime/log.js';
import { nearestName } from '../tenant-data/profile/nearest-name.js';
import { notesOf } from './request-log.js';
import type { Route } from './route.js';

const MOST_NAMED = 10;
const SHORTEST_STEM = 4;
/** Anything else may be a value or a key that has lost its `=`, and stays out of the log. */
const PLAIN_NAME = /^[A-Za-z_][\w.[\]-]{0,23}$/;

export function reportIgnoredParameters(
  { query }: Route,
  request: Request,
  response: Response,
  log: Logger,
): void {
  const known = query instanceof z.ZodObject ? Object.keys(query.shape) : [];
  const ignored = Object.keys(request.query)
    .filter((name) => !known.includes(name))
    .slice(0, MOST_NAMED)
    .map((name) => ({ name, nearest: nearestName(name, known) ?? withSameStem(name, known) }));
  if (ignored.length === 0) return;

  response.set(IGNORED_HEADER, writeIgnored(ignored));
  const logged = ignored.map((one) => (PLAIN_NAME.test(one.name) ? one : { ...one, name: '?' }));
  const notes = notesOf(response);
  log.warn({ ...notes, ignored: logged }, `GET ${notes.route} ${describeIgnored(logged)}`);
}

/** For `tenant` in place of `tenantId`, or `status[]` in place of `status`. */
function withSameStem(name: string, known: string[]): string | undefined {
  if (name.length < SHORTEST_STEM) return undefined;
  const written = name.toLowerCase();
  return known.find((one) => {
    const meant = one.toLowerCase();
    return meant.startsWith(written) || written.startsWith(meant);
  });
}
