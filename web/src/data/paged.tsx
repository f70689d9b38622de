import type { ComponentChildren, VNode } from 'preact';
import { useState } from 'preact/hooks';
import type { CallOptions, Page } from '../../../src/client/rest.js';
import { Loaded } from './loaded.js';
import { useResource } from './resource.js';

interface PagedProps<Filter, Item> {
  filter: Filter;
  list: (query: Filter & { after?: string }, call: CallOptions) => Promise<Page<Item>>;
  empty: ComponentChildren;
  children: (items: Item[]) => ComponentChildren;
}

/** A list that stays live, a page at a time. Another filter starts at the first page. */
export function Paged<Filter, Item>(props: PagedProps<Filter, Item>): VNode {
  const { filter, list, empty, children } = props;
  const view = JSON.stringify(filter);
  const [walk, setWalk] = useState({ view, trail: [] as string[] });
  const trail = walk.view === view ? walk.trail : [];
  const setTrail = (steps: string[]): void => setWalk({ view, trail: steps });
  const after = trail.at(-1);
  const page = useResource((call) => list({ ...filter, after }, call), [view, after]);
  const next = page.data?.next === after ? undefined : page.data?.next;
  return (
    <>
      <Loaded from={page}>{({ items }) => (items.length > 0 ? children(items) : empty)}</Loaded>
      {(after ?? next) && (
        <nav class="table-footer row" aria-label="Pages">
          <span class="muted" role="status">
            Page {trail.length + 1}
          </span>
          <button
            class="button"
            aria-disabled={!after}
            onClick={() => setTrail(trail.slice(0, -1))}
          >
            Previous
          </button>
          <button
            class="button"
            aria-disabled={!next}
            onClick={() => next && setTrail([...trail, next])}
          >
            Next
          </button>
        </nav>
      )}
    </>
  );
}
