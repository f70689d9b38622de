#!/usr/bin/env node
import { leaveRoomForBuffers } from './heap.js';
import { runProgram } from './program.js';

leaveRoomForBuffers();
const exitCode = await runProgram(process.argv.slice(2), process);
// A command that failed may have left a connection open.
if (exitCode !== undefined) process.exit(exitCode);
