// Applications that mark their tenants' data in different ways, and that no default describes.
import { Binary, ObjectId } from 'mongodb';

export const SECRET = 'PRIVATE-CONTENT';

const times = (count, make) => Array.from({ length: count }, (_, index) => make(index));
const withIds = (documents) => documents.map((one) => ({ _id: new ObjectId(), ...one }));

/** ObjectId keys in a nested field, members in arrays, children of children, and a reseller. */
export function blog() {
  const plans = withIds([{ name: 'Free' }, { name: 'Paid' }]);
  const orgs = withIds(
    times(3, (n) => ({ title: `Org ${n}`, motto: SECRET, planId: plans[n % 2]._id })),
  );
  const people = withIds(
    times(6, (n) => ({
      contact: { mail: `${SECRET}${n}@blog.test` },
      passwordHash: SECRET,
      isActive: n !== 5,
      orgIds: n === 0 ? [orgs[0]._id, orgs[1]._id] : [orgs[n % 3]._id],
    })),
  );
  const posts = withIds(
    times(12, (n) => ({
      org: { id: orgs[n % 3]._id },
      authorId: people[n % 6]._id,
      body: SECRET.repeat(n % 3 === 1 ? 50 : 1),
      ...(n === 2 && { resellerOrgId: orgs[0]._id }),
    })),
  );
  const file = new ObjectId();
  posts[3].related = [posts[0]._id, posts[4]._id];
  const comments = withIds(
    times(24, (n) => ({ postId: posts[n % 12]._id, userId: people[n % 6]._id, text: SECRET })),
  );
  return {
    plans,
    orgs,
    people,
    posts,
    comments,
    reactions: withIds(comments.map(({ _id }) => ({ on: _id }))),
    settings: orgs.map(({ _id }) => ({ _id, theme: SECRET })),
    themes: withIds(times(2, (n) => ({ css: SECRET, createdBy: people[n]._id }))),
    'media.files': [{ _id: file, metadata: { org: { id: orgs[2]._id } } }],
    'media.chunks': [{ files_id: file, n: 0, data: new Binary(Buffer.from(SECRET)) }],
  };
}

/** No name says "tenant": only the values show that practices own everything. */
export function clinic() {
  const handles = ['north-1', 'south-2', 'west-3'];
  const patients = withIds(times(9, (n) => ({ at: handles[n % 3], country: 'NO', note: SECRET })));
  return {
    practices: handles.map((handle) => ({ handle, displayName: `The ${handle} practice` })),
    countries: [{ _id: 'NO' }, { _id: 'SE' }],
    patients,
    visits: times(18, (n) => ({ at: handles[n % 3], patient: patients[n % 9]._id, country: 'SE' })),
    sessions: times(3, (n) => ({ at: handles[n], room: SECRET })),
    'lab.north-1.results': [{ value: SECRET }],
    'lab.south-2.results': [{ value: SECRET }, { value: SECRET }],
  };
}

/** No list of tenants, a map keyed by code, and one collection that is too large to read whole. */
export function metering() {
  return {
    events: times(4000, (n) => ({ workspace_id: n % 4 ? 'big' : 'small', payload: SECRET })),
    flags: [{ byWorkspace: { big: true, small: false } }, { byWorkspace: { big: true } }],
    'odd "name"\u001b[2J': [{ workspace_id: 'small' }, { workspace_id: 7 }],
  };
}
