import { availableParallelism } from 'node:os';

process.env.AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED = 'true';

export default {
  testEnvironment: '<rootDir>/test/support/environment.js',
  globalSetup: '<rootDir>/test/support/global-setup.js',
  globalTeardown: '<rootDir>/test/support/global-teardown.js',
  setupFiles: ['<rootDir>/test/support/shared-packages.js'],
  reporters: ['default', '<rootDir>/test/support/summary-reporter.js'],
  testMatch: ['<rootDir>/test/**/*.test.ts'],
  modulePathIgnorePatterns: ['<rootDir>/test/apps/drivers'],
  extensionsToTreatAsEsm: ['.ts'],
  transform: { '\\.ts$': ['@swc/jest', { jsc: { target: 'es2023' } }] },
  moduleNameMapper: { '^(\\.{1,2}/.*)\\.js$': '$1' },
  // Only a test that hangs should meet this, however slow the machine.
  testTimeout: 600_000,
  // A worker keeps much of each file that it has run, and collecting that heap soon triples the time.
  workerIdleMemoryLimit: '400MB',
  // Tests mostly wait for the servers, so a second worker pays even on two cores.
  maxWorkers: Math.min(4, Math.max(2, availableParallelism() >> 1)),
};
