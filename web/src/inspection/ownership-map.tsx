// The picture is nested lists, so it wraps on any screen and a screen reader can follow it.
import type { ComponentChildren, VNode } from 'preact';
import { useState } from 'preact/hooks';
import type { InspectedCollection } from '../../../src/client/inspection.js';
import { formatCount } from '../format.js';
import { Icon } from '../ui/icon.js';
import { treeOf, type Branch } from './branches.js';
import { CollectionDialog, countOf, RouteText, STANDINGS } from './collection-dialog.js';

const MOST_AT_FIRST = 18;
const APART = ['unowned', 'unread', 'owned', 'excluded', 'global', 'empty'] as const;

type Open = (collection: InspectedCollection) => void;

export function OwnershipMap({ collections }: { collections: InspectedCollection[] }): VNode {
  const [opened, open] = useState<InspectedCollection>();
  const { records, branches, apart } = treeOf(collections);
  return (
    <div class="ownership stack">
      <div role="group" aria-label="Collections that lead to the tenant">
        <div class="row">
          <strong class="root">Tenant</strong>
          {records && (
            <>
              <span class="muted">has its record in</span>
              <Chips of={[records]} open={open} />
            </>
          )}
        </div>
        <Branches of={branches} open={open} />
      </div>
      {APART.map((standing) => {
        const alike = apart.filter((one) => one.standing === standing);
        return (
          alike.length > 0 && (
            <div key={standing} class="apart" role="group" aria-label={STANDINGS[standing]}>
              <Line label={STANDINGS[standing]}>
                <Chips of={alike} open={open} />
              </Line>
            </div>
          )
        );
      })}
      {opened && <CollectionDialog collection={opened} onClose={() => open(undefined)} />}
    </div>
  );
}

function Branches({ of, open }: { of: Branch[]; open: Open }): VNode | null {
  if (of.length === 0) return null;
  return (
    <ul class="branches">
      {of.map(({ route, collections, branches }) => (
        <li key={collections[0]?.name}>
          <Line label={route ? <RouteText route={route} /> : STANDINGS.named}>
            <Chips of={collections} open={open} />
          </Line>
          <Branches of={branches} open={open} />
        </li>
      ))}
    </ul>
  );
}

function Line(props: { label: ComponentChildren; children: ComponentChildren }): VNode {
  return (
    <div class="line">
      <p class="muted">{props.label}</p>
      {props.children}
    </div>
  );
}

/** The largest come first. One that is marked is never folded away. */
function Chips({ of, open }: { of: InspectedCollection[]; open: Open }): VNode {
  const [isWhole, setWhole] = useState(false);
  const rank = (one: InspectedCollection): number => (one.unaccounted ? 2 : Number(!!markOf(one)));
  const shown = of
    .toSorted(
      (a, b) => rank(b) - rank(a) || b.documents - a.documents || a.name.localeCompare(b.name),
    )
    .filter((one, index) => isWhole || index < MOST_AT_FIRST || rank(one) > 0);
  return (
    <div class="chips">
      {shown.map((collection) => {
        const mark = markOf(collection);
        return (
          <button
            key={collection.name}
            class="chip"
            type="button"
            data-tone={mark?.tone}
            onClick={() => open(collection)}
          >
            {mark && <Icon name="warning" />}
            <code>{collection.name}</code>{' '}
            {collection.documents > 0 && (
              <span class="muted">{countOf(collection, 'documents')}</span>
            )}{' '}
            {mark && <span class="toned">· {mark.text}</span>}
          </button>
        );
      })}
      {shown.length < of.length && (
        <button class="chip more" type="button" onClick={() => setWhole(true)}>
          {formatCount(of.length - shown.length)} more
        </button>
      )}
    </div>
  );
}

function markOf(collection: InspectedCollection): { tone: string; text: string } | undefined {
  const { unaccounted, standing, unowned } = collection;
  if (unaccounted) return { tone: unaccounted.isGlobal ? 'warn' : 'bad', text: 'unaccounted for' };
  if (standing !== 'owned' || unowned === 0) return undefined;
  return { tone: 'warn', text: `${countOf(collection, 'unowned')} with no owner` };
}
