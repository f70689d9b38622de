// Imports point one way. Each entry lists the folders that a folder may import, beside `runtime`.
const layers = {
  runtime: [],
  drivers: [],
  bson: [],
  files: [],
  archive: ['bson', 'files'],
  'tenant-data': ['archive', 'bson', 'files'],
  evolution: ['drivers', 'tenant-data', 'bson', 'files', 'client'],
  store: ['drivers', 'client'],
  services: ['drivers', 'archive', 'files', 'client'],
  client: [],
  middleware: [],
  terminal: ['client'],
  jobs: ['evolution', 'tenant-data', 'store', 'services', 'archive', 'client'],
  activities: [
    'evolution',
    'jobs',
    'tenant-data',
    'store',
    'services',
    'archive',
    'bson',
    'client',
  ],
  workflows: ['activities', 'client'],
  monitoring: ['jobs', 'store', 'client'],
  api: ['monitoring', 'evolution', 'jobs', 'tenant-data', 'store', 'services', 'archive', 'client'],
};

module.exports = {
  forbidden: [
    { name: 'no-cycles', severity: 'error', from: {}, to: { circular: true } },
    ...Object.entries(layers).map(([layer, allowed]) => ({
      name: `${layer}-imports-downwards`,
      severity: 'error',
      from: { path: `^src/${layer}/` },
      to: { path: '^src/[^/]+/', pathNot: `^src/(${[layer, ...allowed, 'runtime'].join('|')})/` },
    })),
    {
      name: 'workflows-import-only-activity-types',
      severity: 'error',
      from: { path: '^src/workflows/' },
      to: { path: '^src/activities/', dependencyTypesNot: ['type-only'] },
    },
    {
      name: 'state-machine-is-pure',
      severity: 'error',
      from: { path: '^src/jobs/state/' },
      to: {
        pathNot: '^src/(jobs/state/|client/(job|roles)\\.ts|runtime/errors|store/refusals)',
        dependencyTypesNot: ['type-only'],
      },
    },
    {
      name: 'state-machine-has-one-entry',
      severity: 'error',
      from: { pathNot: '^src/jobs/state/' },
      to: { path: '^src/jobs/state/', pathNot: '/index\\.ts$' },
    },
    {
      name: 'evolution-needs-no-control-plane',
      severity: 'error',
      from: { path: '^src/evolution/' },
      to: { path: 'node_modules/(@temporalio|express)/' },
    },
    {
      name: 'engine-needs-only-mongodb',
      severity: 'error',
      from: { path: '^src/(tenant-data|archive|bson)/' },
      to: { path: 'node_modules/(@temporalio|express|pg)/' },
    },
  ],
  options: {
    doNotFollow: { path: 'node_modules' },
    tsPreCompilationDeps: true,
    tsConfig: { fileName: 'tsconfig.json' },
    enhancedResolveOptions: {
      exportsFields: ['exports'],
      conditionNames: ['import', 'require', 'node', 'default'],
    },
  },
};
