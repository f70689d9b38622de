// A tenant whose data hangs three links deep: only a project names its tenant, and a comment
// belongs to it through a card and a board. The neighbour's size does not depend on the tenant's.
import { addRecords, CODE, idOf, NEIGHBOUR } from './tenant.js';

/** With how many documents each has for one project. */
const LEVELS = [
  { name: 'project', each: 1 },
  { name: 'board', each: 4 },
  { name: 'card', each: 20 },
  { name: 'comment', each: 75 },
];
const PROJECT_DOCUMENTS = 100;
const PROJECTS_IN_BATCH = 100;
const TEXT = 'lorem ipsum dolor sit amet '.repeat(8);

const common = { version: 2, tenants: { collection: 'customer', key: 'code', name: 'name' } };
export const BY_KEYS = { ...common, owner: ['tenantId'] };
export const BY_LINKS = {
  ...BY_KEYS,
  collections: Object.fromEntries(
    LEVELS.slice(1).map(({ name }, at) => [
      name,
      { owner: [{ path: 'parent', to: LEVELS[at].name }] },
    ]),
  ),
};

/** With `hasKeys`, every document names its tenant too, as the peer to compare with. */
export function linkedTenant({ documents, neighbours, hasKeys = false }) {
  const [own, others] = [documents, neighbours].map((size) => Math.ceil(size / PROJECT_DOCUMENTS));
  return {
    documents: own * PROJECT_DOCUMENTS,
    profile: hasKeys ? BY_KEYS : BY_LINKS,
    async build(db) {
      await Promise.all(LEVELS.map((_, level) => buildLevel(db, level, { own, others, hasKeys })));
      await addRecords(db);
    },
    /** A time counts only if every comment has arrived, and hangs under a project of the clone. */
    async check(db, code) {
      const parents = LEVELS.slice(0, -1)
        .toReversed()
        .flatMap(({ name }) => [
          { $lookup: { from: name, localField: '_id', foreignField: '_id', as: 'up' } },
          { $unwind: '$up' },
          {
            $group: { _id: name === 'project' ? '$up.tenantId' : '$up.parent', n: { $sum: '$n' } },
          },
        ]);
      const pipeline = [
        { $group: { _id: '$parent', n: { $sum: 1 } } },
        ...parents,
        { $match: { _id: code } },
      ];
      const [found] = await db.collection('comment').aggregate(pipeline).toArray();
      if (found?.n !== own * LEVELS.at(-1).each)
        throw new Error(`The copy has ${found?.n} comments.`);
    },
  };
}

async function buildLevel(db, level, { own, others, hasKeys }) {
  const { name, each } = LEVELS[level];
  const projects = own + others;
  // The tenant's projects are spread evenly among the neighbour's.
  const isOwn = (project) => ((project + 1) * own) % projects < own;
  const documentAt = (row) => ({
    _id: idOf(level, row),
    ...((hasKeys || level === 0) && { tenantId: isOwn(Math.floor(row / each)) ? CODE : NEIGHBOUR }),
    ...(level > 0 && {
      parent: idOf(level - 1, Math.floor((row * LEVELS[level - 1].each) / each)),
    }),
    number: row,
    text: TEXT,
  });
  for (let first = 0; first < projects; first += PROJECTS_IN_BATCH) {
    const length = Math.min(PROJECTS_IN_BATCH, projects - first) * each;
    await db
      .collection(name)
      .insertMany(Array.from({ length }, (_, at) => documentAt(first * each + at)));
  }
  if (hasKeys || level === 0) await db.collection(name).createIndex({ tenantId: 1 });
  if (level > 0) await db.collection(name).createIndex({ parent: 1 });
}
