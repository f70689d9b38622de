import { documentsOf, UNKNOWN_USER } from './judge.js';
import { proposed, type Scene } from './scene.js';

export const MASKING_ENV = { TENANTFLOW_MASKING_KEY: Buffer.alloc(32, 1).toString('base64') };

/** Staging has a tenant of its own, whose owner is the tester. The rules are the proposed ones. */
export function testMasking(sceneOf: () => Scene) {
  let scene, acme, tester, userRemap, real;

  /** What a user sees, with its shape and counts but none of its text. */
  const shapeOf = (seen) => {
    if (typeof seen === 'string') return seen.startsWith('unresolved') ? seen : 'text';
    if (Array.isArray(seen)) return seen.map((one) => JSON.stringify(shapeOf(one))).sort();
    return seen && typeof seen === 'object' ? Object.values(seen).map(shapeOf) : seen;
  };

  async function newStaging() {
    const place = await scene.emptyPlace();
    await scene.ask('start', place);
    await scene.clone(scene.truth.tenants.initech, place);
    await scene.plane.must('PATCH', `/instances/${place.id}`, { requiresMasking: true });
    return place;
  }

  async function expectWorking(place, { key }) {
    const [owner] = acme.staff;
    const { tenants, strays } = await scene.ask('signIn', place, tester);
    const { content } = tenants.find((tenant) => tenant.key === key);
    expect(strays).toEqual([]);
    expect(shapeOf(content)).toEqual(shapeOf(acme.views[owner.email]));
    const rolesOf = ({ members }, email) =>
      members.filter((one) => one.email === email).map(({ role, roles }) => role ?? roles);
    expect(rolesOf(content, tester.email)).toEqual(rolesOf(acme.views[owner.email], owner.email));
    await expect(scene.ask('signIn', place, owner)).rejects.toThrow(UNKNOWN_USER);
    expectNothingReal((await documentsOf(place)).map(({ text }) => text).join());
  }

  function expectNothingReal(text: string) {
    expect(real.filter((value) => text.includes(value))).toEqual([]);
  }

  describe('with the proposed masking rules', () => {
    beforeAll(async () => {
      scene = sceneOf();
      const { home, truth, plane } = scene;
      acme = truth.tenants.acme;
      [tester] = truth.tenants.initech.staff;
      userRemap = { users: { [acme.staff[0].email]: tester.email } };
      const masking = await proposed(home, '--masking');
      await plane.must('PATCH', `/instances/${home.id}`, { masking });

      const people = [...acme.staff, truth.shared];
      const credentials = (await documentsOf(home))
        .filter(({ text }) => people.some(({ id }) => text.includes(id)))
        .map(({ text }) => JSON.parse(text))
        .flatMap(({ password, hash, salt }) => [password, hash, salt].filter(Boolean));
      expect(credentials.length).toBeGreaterThanOrEqual(people.length);
      const staff = acme.staff.map(({ name }) => name);
      real = [...credentials, ...staff, '@acme.test', truth.shared.email, acme.name, 'Only acme'];
    });

    test('a tester signs in to a masked clone, and sees all that the owner saw', async () => {
      const place = await newStaging();
      const { clone } = await scene.clone(acme, place, { mask: true, userRemap });
      await expectWorking(place, clone);
    });

    test('a masked dump works in the same way once it is imported', async () => {
      const place = await newStaging();
      const { archive, text } = await scene.dump(acme, { mask: true, userRemap });
      expectNothingReal(text);
      await expectWorking(place, await scene.import(archive, acme, place));
    });
  });
}
