// One application's databases, and a record of which tenants each must hold. Jobs go through the
// real API and worker, and the application judges their results against that record.
import { execFile } from 'node:child_process';
import { readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { Open } from 'unzipper';
import { CLONE, importForm } from '../jobs/jobs.js';
import { copyBecomes, runMove } from '../moves/moves.js';
import { newDirectory } from '../support/cleanup.js';
import { TENANTFLOW } from '../support/control-plane.js';
import { newMongoDatabase } from '../support/databases.js';
import { newInstanceApiStandIn } from '../support/stand-ins.js';
import { documentsOf, judge, tracesOf } from './judge.js';

export class Scene {
  /** What the application wrote: its tenants by their words, and the user whom two share. */
  truth;
  profile;
  /** Where the application wrote it. */
  home;
  private readonly registryIds = new Map<string, string>();

  private constructor(
    readonly plane,
    readonly ask,
  ) {}

  static async start(plane, ask) {
    const scene = new Scene(plane, ask);
    const database = await newMongoDatabase();
    scene.truth = await ask('seed', database);
    scene.profile = await proposed(database, '-o');
    scene.home = await scene.register(database, 'eu', Object.values(scene.truth.tenants));
    scene.home.isHome = true;
    const { registered } = await plane.post(`/instances/${scene.home.id}/discover`);
    for (const { code, id } of registered) scene.registryIds.set(code, id);
    expect(registered.map(({ name }) => name).sort()).toEqual(
      scene.home.tenants.map(({ name }) => name),
    );
    plane.zitadel.addIdentities(scene.people(scene.home).map(({ email }) => email));
    return scene;
  }

  async emptyPlace() {
    return this.register(await newMongoDatabase(1), 'us', []);
  }

  private async register(database, region: string, tenants) {
    const api = await newInstanceApiStandIn();
    const { id } = await this.plane.post('/instances', {
      name: database.name,
      region,
      mongoUri: database.uri,
      apiUrl: api.url,
      apiToken: api.token,
      profile: this.profile,
    });
    return { ...database, id, tenants };
  }

  /** Everybody whom the application has ever had, whether or not they belong in this place. */
  people(place) {
    const staff = [...Object.values(this.truth.tenants), ...place.tenants].flatMap((t) => t.staff);
    return [...new Map([...staff, this.truth.shared].map((one) => [one.email, one])).values()];
  }

  /** Everybody tries to sign in, but those `without`. Gives what each saw, by address. */
  judge(place, { without = [] } = {}) {
    const people = this.people(place).filter((person) => !without.includes(person));
    return judge(this.ask, place, people);
  }

  /** The tenant gains a user and content, through the application. */
  async grow(place, tenant) {
    Object.assign(tenant, await this.ask('grow', place, tenant));
  }

  async clone(tenant, target, options = {}) {
    const job = await this.run(CLONE, tenant, {
      targetInstanceId: target.id,
      targetTenantName: `${tenant.word} Twin`,
      ...options,
    });
    return { job, clone: job.dryRun ? undefined : this.addClone(tenant, target, job) };
  }

  async import(archive: Buffer, tenant, target) {
    const fields = { targetInstanceId: target.id, targetTenantName: `${tenant.word} Twin` };
    const job = await this.plane.run('/migrations/tenant-import', importForm(archive, fields));
    return this.addClone(tenant, target, job);
  }

  private addClone(tenant, target, { createdTenantCode: key, createdTenantId }) {
    const clone = { ...tenant, key, name: `${tenant.word} Twin`, handles: undefined, ids: [key] };
    target.tenants.push(clone);
    this.registryIds.set(key, createdTenantId);
    return clone;
  }

  /** Gives the download too, and all of its text. */
  async dump(tenant, options = {}) {
    const job = await this.run('/migrations/tenant-dump', tenant, options);
    const { token } = await this.plane.post(`/jobs/${job.id}/download-token`);
    const archive = await this.plane.get(`/jobs/${job.id}/download?token=${token}`);
    const { files } = await Open.buffer(archive);
    const texts = await Promise.all(files.map(async (file) => file.path + (await file.buffer())));
    return { job, archive, text: texts.join('\n') };
  }

  async delete(tenant) {
    const job = await this.run('/migrations/tenant-delete', tenant);
    this.leaveHome(tenant);
    return job;
  }

  async restore(tenant, deletion) {
    await this.run('/migrations/tenant-restore', tenant, { fromJobId: deletion.id });
    this.home.tenants.push(tenant);
  }

  /** The source keeps its copy until `purge`. */
  async move(tenant, target, options = {}) {
    const request = { ...this.request(tenant), targetInstanceId: target.id, ...options };
    const job = await this.sparingNeighbours(tenant, () => runMove(this.plane, request));
    target.tenants.push(tenant);
    return job;
  }

  /** The application goes on writing after the first copy, so the move has changes to follow. */
  moveInUse(tenant, target) {
    this.plane.traps.before('rebuildIndexes', () => this.grow(this.home, tenant));
    return this.move(tenant, target);
  }

  async purge(tenant, move) {
    const job = await this.sparingNeighbours(tenant, async () => {
      await this.plane.post(`/retained-copies/${move.id}/purge`);
      const { purgeJobId } = await copyBecomes(this.plane, move, 'purged');
      return this.plane.waitFor({ id: purgeJobId }, 'succeeded');
    });
    this.leaveHome(tenant);
    return job;
  }

  /**
   * What is left of an erased tenant. A user who stays keeps sessions and preferences that may
   * mention it, so those are passed over, but only as many as the job's report has counted.
   */
  async unreportedTraces(tenant, job) {
    const { leftBehind } = (await this.plane.reportOf(job)).accounting;
    const counted = leftBehind.flatMap(({ collection, count }) => Array(count).fill(collection));
    return (await tracesOf(tenant, this.home)).filter(({ collection, text }) => {
      const at = text.includes(this.truth.shared.id) ? counted.indexOf(collection) : -1;
      if (at >= 0) counted.splice(at, 1);
      return at < 0;
    });
  }

  private leaveHome(tenant) {
    this.home.tenants = this.home.tenants.filter((other) => other !== tenant);
  }

  private request({ key }) {
    return { tenantId: this.registryIds.get(key) };
  }

  private run(path: string, tenant, body = {}) {
    const request = { ...this.request(tenant), ...body };
    return this.sparingNeighbours(tenant, () => this.plane.run(path, request));
  }

  /** The application does not show every field, so the neighbours' documents are compared too. */
  private async sparingNeighbours({ word }, job: () => Promise<unknown>) {
    const ids = this.home.tenants.flatMap((other) => (other.word === word ? [] : other.ids));
    const theirs = async () => (await documentsOf(this.home)).filter(({ id }) => ids.includes(id));
    const before = await theirs();
    expect(before).not.toEqual([]);
    const result = await job();
    expect(await theirs()).toEqual(before);
    return result;
  }
}

/** What `tenantflow inspect` writes to the file that this flag names. */
export async function proposed({ uri }, flag: string) {
  const file = join(await newDirectory(), 'proposal.json');
  const args = [TENANTFLOW, 'inspect', '--mongo-uri', uri, flag, file];
  await promisify(execFile)(process.execPath, args);
  return JSON.parse(await readFile(file, 'utf8'));
}
