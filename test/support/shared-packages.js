// Jest would load and compile these anew for each test file, which takes seconds. Node loads them
// instead, once in each process. They see Node's own `process.env` and not the test's, so the AWS
// SDK, which tests point at a stand-in through it, must never be among them.
import { jest } from '@jest/globals';

const SHARED = [
  '@temporalio/activity',
  '@temporalio/client',
  '@temporalio/common',
  '@temporalio/worker',
  'archiver',
  'lmdb',
  'mongodb',
  'mongodb/lib/cmap/commands.js',
  'mongodb/lib/cmap/connection.js',
  'node-pg-migrate',
  'pg',
  'redis',
  'unzipper',
];

for (const name of SHARED) jest.unstable_mockModule(name, () => globalThis.importOutsideJest(name));
