import type { ComponentChildren, VNode } from 'preact';
import { useEffect } from 'preact/hooks';

interface PageProps {
  title: string;
  /** The list that this page belongs to. */
  parent?: { name: string; href: string };
  badges?: ComponentChildren;
  lead?: ComponentChildren;
  actions?: ComponentChildren;
  children: ComponentChildren;
}

export function Page({ title, parent, badges, lead, actions, children }: PageProps): VNode {
  useEffect(() => void (document.title = `${title} · tenantflow`), [title]);
  return (
    <>
      <header class="page-header">
        <div>
          {parent && (
            <a class="parent" href={parent.href}>
              {parent.name}
            </a>
          )}
          <div class="row">
            <h1>{title}</h1>
            <span class="row" role="status">
              {badges}
            </span>
          </div>
          {lead && <p class="lead">{lead}</p>}
        </div>
        <div class="row">{actions}</div>
      </header>
      {children}
    </>
  );
}

interface CardProps {
  title?: string;
  aside?: ComponentChildren;
  children: ComponentChildren;
}

export function Card({ title, aside, children }: CardProps): VNode {
  return (
    <section class="card" aria-label={title}>
      {title && (
        <header>
          <h2>{title}</h2>
          {aside}
        </header>
      )}
      {children}
    </section>
  );
}

interface FactsProps {
  /** A fact without a value is left out. */
  of: Record<string, ComponentChildren>;
  layout?: 'facts' | 'figures';
}

export function Facts({ of, layout = 'facts' }: FactsProps): VNode {
  return (
    <dl class={layout}>
      {Object.entries(of)
        .filter(([, value]) => value || value === 0)
        .map(([name, value]) => (
          <div key={name}>
            <dt>{name}</dt>
            <dd>{value}</dd>
          </div>
        ))}
    </dl>
  );
}
