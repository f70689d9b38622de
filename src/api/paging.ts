import type { Request, Response } from 'express';
import { z } from 'zod';
import type { Page } from '../store/paging.js';

export const position = z.string().regex(/^\d{1,18}$/, 'must be a value that this API gave you');
export const limit = z.coerce.number().int().min(1).max(1000);

export const pageQuery = z.object({ limit: limit.default(100), after: position.optional() });

/** Gives the page's items, and links to the next page if there is one. */
export function sendPage<Item>(
  { request, response }: { request: Request; response: Response },
  page: Page<Item>,
): Item[] {
  if (page.more && page.last) {
    const query = new URLSearchParams(request.originalUrl.split('?').slice(1).join('?'));
    query.set('after', page.last);
    response.links({ next: `${request.baseUrl}${request.path}?${query.toString()}` });
  }
  return page.items;
}
