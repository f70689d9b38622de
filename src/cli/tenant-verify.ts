#!/usr/bin/env node
import { requireNothingLeft, verifyTenant } from '../tenant-data/index.js';
import { deepOption } from './flags.js';
import { newCommand, runCommand, withCodeList, type CommonFlags } from './standalone/command.js';

interface Flags extends CommonFlags {
  deep?: boolean;
}

const command = withCodeList(
  newCommand('tenant-verify', 'Check that nothing of a tenant is left. Exit 1 if something is.', [
    '--mongo-uri mongodb://localhost/shop --tenant-code ACM1001',
    '-f codes.csv -r reports.json',
  ]),
).addOption(deepOption());

await runCommand<Flags>(command, async ({ database, work }, flags, code) => {
  work.log('info', `Looking for tenant ${code} in the database "${database.name}".`);
  const report = await verifyTenant(database, code, flags, work);
  requireNothingLeft(report);
  return report;
});
