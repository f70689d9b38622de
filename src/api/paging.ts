import type { Request, Response } from 'express';
import type { Page } from '../store/paging.js';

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
