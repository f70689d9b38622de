import type { Route } from '../route.js';
import { backgroundMigrationRoutes } from './background-migrations.js';
import { changeRoutes } from './changes.js';
import { discoveryRoutes } from './discovery.js';
import { downloadRoutes } from './downloads.js';
import { inspectionRoutes } from './inspections.js';
import { instanceRoutes } from './instances.js';
import { jobStreamRoute } from './job-stream.js';
import { jobRoutes } from './jobs.js';
import { meRoute } from './me.js';
import { moveRoutes } from './moves.js';
import { openApiRoute } from './openapi.js';
import { policyRoutes } from './policies.js';
import { regionRoutes } from './regions.js';
import { startRoutes } from './start-jobs.js';
import { tenantRoutes } from './tenants.js';

export const routes: Route[] = [
  meRoute,
  ...instanceRoutes,
  ...discoveryRoutes,
  ...inspectionRoutes,
  ...tenantRoutes,
  ...startRoutes,
  ...jobRoutes,
  jobStreamRoute,
  ...moveRoutes,
  ...regionRoutes,
  ...downloadRoutes,
  ...backgroundMigrationRoutes,
  ...changeRoutes,
  ...policyRoutes,
  openApiRoute(() => routes),
];
