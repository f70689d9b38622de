// Imports point one way. Each entry lists the folders that a folder may import.
const layers = {
  bson: [],
  files: [],
  archive: ['bson', 'files'],
  'tenant-data': ['archive', 'bson', 'files'],
  store: ['client'],
  services: ['archive', 'client'],
  client: [],
  jobs: ['tenant-data', 'store', 'services', 'archive', 'client'],
  activities: ['jobs', 'tenant-data', 'store', 'services', 'archive', 'bson', 'client'],
  workflows: ['activities', 'client'],
  api: ['jobs', 'tenant-data', 'store', 'services', 'archive', 'client'],
};

module.exports = {
  forbidden: [
    { name: 'no-cycles', severity: 'error', from: {}, to: { circular: true } },
    ...Object.entries(layers).map(([layer, allowed]) => ({
      name: `${layer}-imports-downwards`,
      severity: 'error',
      from: { path: `^src/${layer}/` },
      to: { path: '^src/[^/]+/', pathNot: `^src/(${[layer, ...allowed].join('|')})/` },
    })),
    {
      name: 'workflows-import-only-activity-types',
      severity: 'error',
      from: { path: '^src/workflows/' },
      to: { path: '^src/activities/', dependencyTypesNot: ['type-only'] },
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
