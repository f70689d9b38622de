// The databases and tenants of one job, which no other job touches.
import { readdir } from 'node:fs/promises';
import { join, relative } from 'node:path';
import { isFinal } from '../../src/client/job.js';
import { PATIENT, uniqueName } from '../support/databases.js';
import { patiently } from './patience.js';
import type { Rig } from './rig.js';
import { addTo, fillSource, fillTarget, stateOf } from './tenants.js';

let scenes = 0;

export class Scene {
  private readonly number = ++scenes;
  readonly code = `T${this.number}X`;
  readonly neighbour = `N${this.number}X`;
  readonly newCode = `C${this.number}X`;
  readonly instances = [];
  source;
  target;
  tenantId: string;
  /** How things were when the job started, with what the application has written since. */
  before;
  /** How things were before the job that this one is to reverse. */
  original;

  constructor(readonly rig: Rig) {}

  async addSource() {
    this.source = await this.addInstance('eu', (db) => fillSource(db, this.code, this.neighbour));
    this.tenantId = this.source.tenants.find(({ code }) => code === this.code).id;
  }

  async addTarget({ empty = false } = {}) {
    this.target = await this.addInstance('us', (db) => empty || fillTarget(db, `H${this.number}X`));
  }

  private async addInstance(region: string, fill) {
    const { rig } = this;
    const name = uniqueName();
    const db = rig.mongo.db(name);
    const application = rig.applications[region];
    const instance = { db, application };
    this.instances.push(instance);
    await fill(db);
    // A worker keeps its connections to the hundreds of instances that have had their turn.
    const options = ['heartbeatFrequencyMS=3600000', PATIENT];
    const { id } = await rig.must('POST', '/instances', {
      name,
      region,
      mongoUri: rig.mongoUri.replace('/?', `/${name}?${options.join('&')}&`),
      apiUrl: application.url,
      apiToken: application.token,
    });
    const { registered } = await rig.must('POST', `/instances/${id}/discover`);
    return Object.assign(instance, { id, tenants: registered });
  }

  /** Waits until the job has ended or is blocked, or until `isEnough`. It signs off a move. */
  async follow(id: string, { isEnough = () => false, mayApprove = () => true } = {}) {
    await patiently(async () => {
      if (isEnough()) return true;
      const status = await this.rig.statusOf(id);
      if (status === 'awaiting_approval' && mayApprove()) {
        await this.rig.call('POST', `/jobs/${id}/approve`, {}, 'approver');
      }
      return status === 'blocked' || isFinal(status);
    });
  }

  async run(path: string, body) {
    const { id } = await this.rig.must('POST', path, body);
    await this.follow(id);
    const job = await this.rig.must('GET', `/jobs/${id}`);
    expect(job).toMatchObject({ status: 'succeeded', error: null });
    return job;
  }

  async download({ id, files }): Promise<Buffer[]> {
    const one = async ({ name }) => {
      const { token } = await this.rig.must('POST', `/jobs/${id}/download-token`, { name });
      return this.rig.must('GET', `/jobs/${id}/download?token=${token}`);
    };
    return Promise.all(files.map(one));
  }

  /** The application adds an order. */
  async write(key: string) {
    const order = { key, tenantId: this.code };
    await this.source.db.collection('order').insertOne(order);
    addTo(this.before.source, 'order', order);
  }

  /** It does so while it answers such a call, as with a write that was in flight. */
  writeDuring(key: string, matches: (call) => boolean) {
    const when = (call) => call.body.tenantCode === this.code && matches(call);
    const hold = this.source.application.holdNext({ when, times: Infinity });
    void hold.reached.then(() => this.write(key)).finally(() => hold.release());
  }

  async look() {
    const ids = this.instances.map(({ id }) => id);
    const tenants = await this.rig.rows(
      `SELECT id, instance_id AS "instanceId", code, status, write_frozen AS "writeFrozen",
         ARRAY(SELECT email FROM members WHERE tenant_id = tenants.id ORDER BY 1) AS members
       FROM tenants WHERE instance_id = ANY($1) ORDER BY code, position`,
      ids,
    );
    const source = await stateOf(this.source.db);
    // A scene's policy bundle has its source's id for a name.
    const policy = await this.rig.rows(
      `SELECT 'version' AS type, version::text AS subject FROM policy_versions WHERE name = $1
       UNION ALL SELECT type, subject FROM events WHERE data ->> 'name' = $1`,
      this.source.id,
    );
    return { tenants, policy, source, target: this.target && (await stateOf(this.target.db)) };
  }

  /** What a job that has ended must not leave. */
  async leftoversOf(job) {
    const { rig } = this;
    const left = [];
    for (const { db } of this.instances) {
      const inForce = { state: { $ne: 'undone' } };
      left.push(...(await db.collection('_tenantflow_leases').find(inForce).toArray()));
      left.push(...(await db.collection('_tenantflow_journal').distinct('_id')));
    }
    left.push(...(await rig.rows('SELECT resource FROM holds WHERE job_id = $1', job.id)));

    const [{ key }] = await rig.rows('SELECT files_key AS key FROM jobs WHERE id = $1', job.id);
    for (const kind of ['work', 'archives', 'safety-dumps']) {
      const folder = join(rig.env.TENANTFLOW_ARCHIVE_STORE, kind, key);
      const entries = await readdir(folder, { recursive: true, withFileTypes: true }).catch(
        (error) => (error.code === 'ENOENT' ? [] : Promise.reject(error)),
      );
      const files = entries
        .filter((entry) => entry.isFile())
        .map((file) => relative(folder, join(file.parentPath, file.name)))
        .filter((name) => !job.files.some((file) => file.name === name));
      left.push(...files.map((name) => `${kind}/${name}`));
    }
    return left;
  }

  async clear() {
    await Promise.all(this.instances.map(({ db }) => db.dropDatabase()));
  }
}
