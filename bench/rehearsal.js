import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtemp, readFile, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import pg from 'pg';
import { startPostgres } from '../dist/dev/servers/postgres.js';

const WAYS = [
  {
    title: 'expand, migrate, contract',
    args: ['examples/background/invoice-amount-cents.ts', '--interval-ms', '10'],
    shouldPass: true,
  },
  {
    title: 'one blocking step',
    args: ['examples/sql/invoice-amount-cents-blocking.sql', '--table', 'invoice'],
    shouldPass: false,
  },
];

/** Rehearses one change in two ways. Gives true if the safe one passes and the other fails. */
export async function benchRehearsal(rows, signal) {
  const directory = await mkdtemp(join(tmpdir(), 'tenantflow-bench-'));
  const lines = [];
  let asExpected = true;
  let server;
  try {
    server = await startPostgres({ directory, signal });
    for (const { title, args, shouldPass } of WAYS) {
      console.error(`Rehearsing ${title}`);
      const { passed, peakMs, operations } = await rehearse(
        server.url,
        rows,
        args,
        directory,
        signal,
      );
      lines.push(
        `  ${title}: ${passed ? 'passed' : 'failed'}, peak ${peakMs} ms in ${operations} operations`,
      );
      asExpected &&= passed === shouldPass;
    }
  } finally {
    await server?.stop();
    await rm(directory, { recursive: true, force: true });
  }
  console.log(`\nA column change on ${rows.toLocaleString('en-US')} Postgres rows, under load:`);
  console.log(lines.join('\n'));
  return asExpected;
}

async function rehearse(url, rows, args, directory, signal) {
  const sql = new pg.Client(url);
  await sql.connect();
  try {
    await sql.query('DROP TABLE IF EXISTS invoice, membership, org_unit');
    await sql.query(await readFile('examples/sql/schema.sql', 'utf8'));
    await sql.query(
      `INSERT INTO invoice (tenant_id, amount)
       SELECT 'T' || n % 10, n / 100.0 FROM generate_series(1, $1::int) n`,
      [rows],
    );
    await sql.query('VACUUM ANALYZE invoice');
    await sql.query('CHECKPOINT');

    const report = join(directory, 'report.json');
    await rm(report, { force: true });
    const command = ['dist/cli/tenantflow.js', 'migrate', 'rehearse', ...args];
    const child = spawn(process.execPath, [...command, '--copy', url, '--report', report], {
      stdio: ['ignore', 2, 2],
      signal,
    });
    await once(child, 'close');

    const right = await sql.query('SELECT count(*)::int FROM invoice WHERE amount_cents = id');
    if (right.rows[0].count !== rows) throw new Error('The change left wrong amounts.');
    return JSON.parse(await readFile(report, 'utf8'));
  } finally {
    await sql.end();
  }
}
