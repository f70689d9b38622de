import { readdir } from 'node:fs/promises';
import { newDirectory } from '../support/cleanup.js';
import { runTenantflow, STACK_TIMEOUT_MS } from '../support/local-stack.js';
import { waitUntil } from '../support/wait.js';

test(
  'the demo shows a clone, an undo, a live move and masking, and leaves no process or file',
  async () => {
    const temporary = await newDirectory();
    const demo = runTenantflow(['demo'], { TMPDIR: temporary });
    const exitCode = await demo.exitCode;
    expect(demo.output()).toMatch(/Succeeded: 10,\d{3} documents/);
    expect(demo.output()).toMatch(/with 10,\d{3} documents already written[^]*Undone/);
    expect(demo.output()).toMatch(/Moved: writes were frozen for [\d,]+ ms/);
    expect(demo.output()).toMatch(/sales@acme\.example\W+\w+@masked\.invalid/);
    expect(exitCode).toBe(0);
    expect(demo.processes()).toEqual([]);
    expect(await readdir(temporary)).toEqual([]);
  },
  STACK_TIMEOUT_MS,
);

test(
  'Ctrl-C in the middle of a clone leaves no process or file',
  async () => {
    const temporary = await newDirectory();
    const demo = runTenantflow(['demo'], { TMPDIR: temporary });
    await waitUntil(() => demo.output().includes('%'), { timeoutMs: STACK_TIMEOUT_MS });
    demo.pressCtrlC();
    expect(await demo.exitCode).toBe(130);
    expect(demo.processes()).toEqual([]);
    expect(await readdir(temporary)).toEqual([]);
  },
  STACK_TIMEOUT_MS,
);
