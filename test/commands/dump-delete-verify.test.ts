import { execFileSync } from 'node:child_process';
import { readdir, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { ObjectId } from 'mongodb';
import * as engine from '../../src/tenant-data/index.js';
import { countsOf, newDatabase, stateOf } from '../engine/engine.js';
import { ACM_COUNTS, newShop } from '../engine/shop.js';
import { newNotesApp, PROFILE } from '../jobs/notes-app.js';
import { newDirectory } from '../support/cleanup.js';
import { run } from './run.js';

test('tenant-dump writes an archive that tenant-import takes, and refuses a code that owns nothing', async () => {
  const shop = await newShop();
  const dumped = await run(
    'tenant-dump',
    shop,
    '--tenant-code',
    'ACM',
    '-o',
    'acme.zip',
    '--exclude',
    'invoice,template',
  );
  const { invoice, template, ...counts } = ACM_COUNTS;
  expect([dumped.exit, countsOf(dumped.report)]).toEqual([0, counts]);
  expect(dumped.stdout).toMatch(/fs\.chunks\s+│\s+2 /);
  expect((await readdir(dumped.folder)).sort()).toEqual(['acme.zip', 'report.json']);
  const imported = await run(
    'tenant-import',
    await newDatabase(),
    '-z',
    join(dumped.folder, 'acme.zip'),
    '--tenant-code',
    'NEW',
  );
  expect(countsOf(imported.report)).toEqual(counts);

  const typo = await run('tenant-dump', shop, '--tenant-code', 'Acm');
  expect([typo.exit, typo.report.error.code, await readdir(typo.folder)]).toEqual([
    2,
    'tenant_not_found',
    ['report.json'],
  ]);
  const pipe = join(await newDirectory(), 'pipe');
  execFileSync('mkfifo', [pipe]);
  for (const flags of [
    ['-o', 'no/such/folder.zip'],
    ['-o', 'report.json'],
    ['-o', pipe],
    ['--include', 'ordr'],
    ['--include', ''],
    ['--tenant-code', 'GLB'],
  ]) {
    expect([
      flags,
      (await run('tenant-dump', shop, '--tenant-code', 'ACM', ...flags)).exit,
    ]).toEqual([flags, 2]);
  }
});

test('tenant-delete asks first, erases a list of tenants, and tenant-import --restore brings them back', async () => {
  const shop = await newShop();
  const before = await stateOf(shop.db);
  const folder = await newDirectory();
  const list = join(folder, 'codes.csv');
  await writeFile(list, '\ufeffTenant code\r\n\r\nACM\r\nACM2\r\n');

  expect(await run('tenant-verify', shop, '--tenant-code', 'ACM')).toMatchObject({
    exit: 1,
    stdout: expect.stringContaining('FAILED'),
  });
  expect(await run('tenant-delete', shop, '--tenant-code', 'ACM')).toMatchObject({
    exit: 2,
    stderr: expect.stringContaining('--yes'),
  });
  const dry = await run('tenant-delete', shop, '-f', list, '--dry-run');
  expect(
    (await run('tenant-delete', shop, '-f', list, '-y', '--safety-dump-dir', join(list, 'below')))
      .exit,
  ).toBe(1);
  expect(await stateOf(shop.db)).toEqual(before);

  const real = await run(
    'tenant-delete',
    shop,
    '-f',
    list,
    '-y',
    '--verify',
    '--safety-dump-dir',
    folder,
  );
  expect(real.exit).toBe(0);
  expect(real.report.map(countsOf)).toEqual(dry.report.map(countsOf));
  expect(real.report).toMatchObject([
    { tenantCode: 'ACM', verification: { passed: true } },
    { tenantCode: 'ACM2' },
  ]);
  expect((await shop.all('order')).map(({ tenantId }) => tenantId)).toEqual([
    'GLB',
    'acm',
    undefined,
  ]);
  expect((await run('tenant-verify', shop, '-f', list)).exit).toBe(0);

  for (const { safetyDump } of real.report) {
    expect(
      (await run('tenant-import', shop, '--restore', '-z', join(folder, safetyDump.name))).exit,
    ).toBe(0);
  }
  expect(await stateOf(shop.db)).toEqual(before);
});

test('a command keeps away from a tenant that a job or a living command holds', async () => {
  const place = await newDatabase({ doc: [{ tenantId: 'ACM' }, { tenantId: 'GLB' }] });
  await engine.Lease.acquire(place.database, 'ACM', 'job-1');
  const living = await engine.Lease.acquireWhileAlive(place.database, 'GLB', 'tenant-delete');
  for (const code of ['ACM', 'GLB']) {
    expect(await run('tenant-delete', place, '--tenant-code', code, '-y')).toMatchObject({
      exit: 2,
      report: { error: { code: 'tenant_busy' } },
    });
  }
  await living.release();
  expect(await place.all('doc')).toHaveLength(2);
});

test.each([
  ['names no database', 'mongodb://user:hunter2@127.0.0.1:1', /names no database/],
  ['cannot be read', 'mongodb://user:hunter2@@127.0.0.1:1/shop', /cannot be read/],
])('a connection string that %s is refused without showing it', async (_problem, uri, message) => {
  const { exit, stderr } = await run('tenant-verify', { uri }, '--tenant-code', 'ACM');
  expect(exit).toBe(2);
  expect(stderr).toMatch(message);
  expect(stderr).not.toContain('hunter2');
});

test('tenant-verify does not pass a database that does not exist', async () => {
  expect(await run('tenant-verify', await newDatabase(), '--tenant-code', 'ACM')).toMatchObject({
    exit: 2,
    report: { error: { code: 'database_not_found' } },
  });
});

test('what a profile misses stops the commands until it is accepted, and stands in the last line', async () => {
  const [acme, globex] = [new ObjectId(), new ObjectId()];
  const app = await newNotesApp([acme, globex]);
  const [note] = await app.all('note', { orgId: acme });
  // Once the note is erased, nothing shows that this is the tenant's.
  await app.db.collection('comment').insertOne({ on: note._id });
  await app.db.collection('note').insertOne({ orgId: globex, text: `See /orgs/${acme}` });
  const file = join(await newDirectory(), 'profile.json');
  await writeFile(file, JSON.stringify(PROFILE));
  const command = (name, ...flags) =>
    run(name, app, '--profile', file, '--tenant-code', String(acme), ...flags);
  const lastLine = ({ stdout }) => stdout.trim().split('\n').at(-1);

  const before = await stateOf(app.db);
  const refused = await command('tenant-delete', '--yes');
  expect([refused.exit, refused.report.error.code]).toEqual([2, 'unaccounted_data']);
  expect(await stateOf(app.db)).toEqual(before);
  const dumped = await command('tenant-dump', '--accept-unaccounted');
  expect(lastLine(dumped)).toBe('Note: 2 documents unaccounted for');
  expect(dumped.stdout).toContain('no trace of the tenant: country');

  const deleted = await command('tenant-delete', '--yes', '--verify', '--accept-unaccounted');
  expect(await app.all('note')).toMatchObject([{ orgId: globex }, { orgId: globex }]);
  expect(deleted.report.retained.map(({ collection }) => collection).sort()).toEqual([
    'comment',
    'mention',
  ]);
  expect(lastLine(deleted)).toBe('Verification passed, but with 2 documents unaccounted for');

  await app.db.collection('mention').deleteOne({ about: acme });
  const again = await command('tenant-delete', '--yes', '--verify');
  expect([again.exit, lastLine(again)]).toEqual([0, 'Nothing was deleted, so nothing is verified']);
  const deep = await command('tenant-verify', '--deep');
  expect(deep.report.verification.findings).toMatchObject([{ collection: 'note', count: 1 }]);
});
