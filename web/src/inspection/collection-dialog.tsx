import type { VNode } from 'preact';
import type { InspectedCollection } from '../../../src/client/inspection.js';
import { formatCount } from '../format.js';
import { Dialog } from '../forms/dialog.js';
import { Notice } from '../ui/notice.js';
import { Facts } from '../ui/page.js';
import type { Route } from './branches.js';

export const STANDINGS: Record<InspectedCollection['standing'], string> = {
  tenants: "The tenants' own records",
  owned: 'Owned by a rule',
  named: 'Named after the tenant',
  global: 'Global by the profile',
  excluded: 'Excluded by the profile',
  unowned: 'No rule leads to a tenant',
  empty: 'Empty',
  unread: 'Forbidden, or too slow to read',
};

export function countOf(
  collection: InspectedCollection,
  count: 'documents' | 'shared' | 'unowned',
): string {
  return `${collection.estimated ? '~' : ''}${formatCount(collection[count])}`;
}

export function RouteText({ route: { kind, path, parent } }: { route: Route }): VNode {
  const verb = { key: 'Names the tenant', link: 'Points to', listing: 'Listed by' }[kind];
  return (
    <>
      {verb} {parent && <code>{parent}</code>} in <code>{path}</code>
    </>
  );
}

export function CollectionDialog(props: {
  collection: InspectedCollection;
  onClose: () => void;
}): VNode {
  const { collection, onClose } = props;
  const { name, standing, routes, shared, unowned, unaccounted, crossings, missingIndexes } =
    collection;
  const each = <Item,>(items: Item[], draw: (item: Item) => VNode | string): VNode[] | false =>
    items.length > 0 && items.map((item) => <p>{draw(item)}</p>);
  return (
    <Dialog title={name} lead={STANDINGS[standing]} onClose={onClose}>
      <div class="body stack">
        {unaccounted && (
          <Notice tone={unaccounted.isGlobal ? 'warn' : 'bad'} title="Unaccounted for">
            <p>{unaccounted.message}</p>
          </Notice>
        )}
        <Facts
          of={{
            Rules: each(routes, (route) => <RouteText route={route} />),
            Documents: standing !== 'unread' && countOf(collection, 'documents'),
            'With several owners': shared > 0 && countOf(collection, 'shared'),
            'With no owner': unowned > 0 && countOf(collection, 'unowned'),
            'Across tenants': each(
              crossings,
              ({ field, target, documents }) =>
                `${formatCount(documents)} point to another tenant's "${target}" in "${field}"`,
            ),
            'Missing indexes': each(missingIndexes, (command) => <code>{command}</code>),
          }}
        />
      </div>
      <footer>
        <div class="row">
          <button class="button" onClick={onClose}>
            Close
          </button>
        </div>
      </footer>
    </Dialog>
  );
}
