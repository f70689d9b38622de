import type { VNode } from 'preact';
import { Route, Router, useLocation } from 'preact-iso/router';
import { useLayoutEffect, useRef } from 'preact/hooks';
import { JobPage } from './jobs/job-page.js';
import { JobsPage } from './jobs/jobs-page.js';
import { MigrationPage } from './migrations/migration-page.js';
import { MigrationsPage } from './migrations/migrations-page.js';
import { PoliciesPage } from './policies/policies-page.js';
import { PolicyPage } from './policies/policy-page.js';
import { InstancePage } from './registry/instance-page.js';
import { InstancesPage } from './registry/instances-page.js';
import { KnownInstances } from './registry/known-instances.js';
import { TenantPage } from './registry/tenant-page.js';
import { TenantsPage } from './registry/tenants-page.js';
import { useSession } from './session.js';
import { switchTheme } from './theme.js';
import { Brand } from './ui/brand.js';
import { Icon, type IconName } from './ui/icon.js';
import { Empty } from './ui/notice.js';
import { Page } from './ui/page.js';

const SECTIONS = {
  jobs: 'Jobs',
  tenants: 'Tenants',
  instances: 'Instances',
  migrations: 'Migrations',
  policies: 'Policies',
} satisfies Partial<Record<IconName, string>>;

export function Shell({ signOut }: { signOut: () => void }): VNode {
  const { me } = useSession();
  const { path } = useLocation();
  const current = path.split('/')[1] || 'jobs';
  const main = useRef<HTMLElement>(null);
  // As after a real page load, the keyboard and a screen reader begin at the top of a new page.
  useLayoutEffect(() => {
    main.current?.focus({ preventScroll: true });
    scrollTo(0, 0);
  }, [path]);

  return (
    <div class="shell">
      <button class="skip-link button" onClick={() => main.current?.focus()}>
        Skip to the page
      </button>
      <header class="sidebar">
        <Brand />
        <nav aria-label="Sections">
          {Object.entries(SECTIONS).map(([section, name]) => (
            <a href={`/${section}`} aria-current={section === current ? 'page' : undefined}>
              <Icon name={section as IconName} />
              {name}
            </a>
          ))}
        </nav>
        <div class="account">
          <p>
            <strong title={me.name}>{me.name}</strong>
            <small class="muted">Role: {me.role}</small>
          </p>
          <IconButton icon="theme" label="Switch between light and dark" onClick={switchTheme} />
          <IconButton icon="signOut" label="Sign out" onClick={() => signOut()} />
        </div>
      </header>
      <main ref={main} class="stack" tabIndex={-1}>
        <KnownInstances>
          {/* The key leaves no dialog or state of one job on the page of the next. */}
          <Router key={path}>
            <Route path="/" component={JobsPage} />
            <Route path="/jobs" component={JobsPage} />
            <Route path="/jobs/:id" component={JobPage} />
            <Route path="/tenants" component={TenantsPage} />
            <Route path="/tenants/:id" component={TenantPage} />
            <Route path="/instances" component={InstancesPage} />
            <Route path="/instances/:id" component={InstancePage} />
            <Route path="/migrations" component={MigrationsPage} />
            <Route path="/migrations/:id" component={MigrationPage} />
            <Route path="/policies" component={PoliciesPage} />
            <Route path="/policies/:id" component={PolicyPage} />
            <Route default component={NoSuchPage} />
          </Router>
        </KnownInstances>
      </main>
    </div>
  );
}

function IconButton(props: { icon: IconName; label: string; onClick: () => void }): VNode {
  const { icon, label, onClick } = props;
  return (
    <button class="button quiet" aria-label={label} title={label} onClick={onClick}>
      <Icon name={icon} />
    </button>
  );
}

function NoSuchPage(): VNode {
  return (
    <Page title="Not found">
      <Empty title="There is no such page">
        Check the address, or go to the <a href="/jobs">jobs</a>.
      </Empty>
    </Page>
  );
}
