#!/usr/bin/env node
// Each command imports what it needs when it runs, so that `--help` and small commands start at once.
import { Command } from 'commander';
import { addDevCommands } from '../dev/commands.js';
import { Failure, messageOf, Refusal } from '../errors.js';
import { addKeyCommands } from './keys.js';
import { addMigrateCommands } from './migrate/commands.js';
import { addServiceCommands } from './services.js';

const program = new Command('tenantflow')
  .description("Clone, copy, dump, import and erase one tenant's data, as durable, verified jobs.")
  .showHelpAfterError();

addDevCommands(program);
addServiceCommands(program);
addKeyCommands(program);
addMigrateCommands(program);

try {
  await program.parseAsync();
} catch (error) {
  console.error(error instanceof Failure ? error.fullMessage : messageOf(error));
  process.exit(error instanceof Refusal ? 2 : 1);
}
