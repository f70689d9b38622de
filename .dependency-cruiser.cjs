// Imports point one way. Each entry lists the folders that a folder may import, beside `runtime`.
const layers = {
  runtime: [],
  drivers: [],
  bson: [],
  files: [],
  archive: ['bson', 'files'],
  'tenant-data': ['archive', 'bson', 'files'],
  evolution: ['drivers', 'tenant-data', 'bson', 'files', 'client'],
  policy: ['files'],
  store: ['drivers', 'policy', 'client'],
  services: ['drivers', 'archive', 'files', 'client'],
  client: [],
  middleware: [],
  terminal: ['client'],
  jobs: ['evolution', 'tenant-data', 'store', 'services', 'archive', 'client'],
  activities: [
    'policy',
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
  api: [
    'monitoring',
    'policy',
    'evolution',
    'jobs',
    'tenant-data',
    'store',
    'services',
    'archive',
    'client',
  ],
};

// The engine's folders, from the bottom up. Its operations, the files at its top, come last.
const engineTiers = [
  'mongo|work|ids|profile|ownership',
  'read|plan|transform|write|compare|follow|erase',
  'move|inspect',
];

module.exports = {
  forbidden: [
    { name: 'no-cycles', severity: 'error', from: {}, to: { circular: true } },
    ...Object.entries(layers).map(([layer, allowed]) => ({
      name: `${layer}-imports-downwards`,
      severity: 'error',
      from: { path: `^src/${layer}/` },
      to: { path: '^src/[^/]+/', pathNot: `^src/(${[layer, ...allowed, 'runtime'].join('|')})/` },
    })),
    ...engineTiers.slice(0, -1).map((tier, index) => ({
      name: `engine-tier-${index}-imports-downwards`,
      severity: 'error',
      from: { path: `^src/tenant-data/(${tier})/` },
      to: {
        path: '^src/tenant-data/[^/]+/',
        pathNot: `^src/tenant-data/(${engineTiers.slice(0, index + 1).join('|')})/`,
        dependencyTypesNot: ['type-only'],
      },
    })),
    {
      name: 'engine-folders-run-no-operation',
      severity: 'error',
      from: { path: '^src/tenant-data/[^/]+/' },
      // A delete's safety dump is a dump.
      to: { path: '^src/tenant-data/[^/]+$', pathNot: '/dump\\.ts$' },
    },
    {
      name: 'step-wrapper-knows-no-job',
      severity: 'error',
      from: { path: '^src/activities/saga/' },
      to: { path: '^src/activities/', pathNot: '^src/activities/saga/' },
    },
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
      name: 'policy-consumer-loads-no-server-code',
      severity: 'error',
      from: { path: '^src/policy/index\\.ts$' },
      to: {
        path: '^src/(?!policy/)|^src/policy/signer|node_modules/(?!(jose|tar-stream|ulid)/)',
        reachable: true,
      },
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
