#!/usr/bin/env node
import { requireNothingLeft, verifyTenant } from '../tenant-data/index.js';
import { newCommand, runCommand, withCodeList } from './standalone/command.js';

const command = withCodeList(
  newCommand('tenant-verify', 'Check that nothing of a tenant is left. Exit 1 if something is.', [
    '--mongo-uri mongodb://localhost/shop --tenant-code ACM1001',
    '-f codes.csv -r reports.json',
  ]),
);

await runCommand(command, async ({ database, work }, _flags, code) => {
  work.log('info', `Looking for tenant ${code} in the database "${database.name}".`);
  const report = await verifyTenant(database, code, {}, work);
  requireNothingLeft(report);
  return report;
});
