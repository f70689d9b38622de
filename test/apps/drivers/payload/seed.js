// Writes through Payload's Local API, and records what each tenant's users must see.
import { SHARED, sortedBy, staffOf, TENANTS } from '../cast.js';

const SHARED_ROLES = { acme: ['editor'], globex: ['admin', 'viewer'] };
const PUBLISH_AT = '2099-01-01T00:00:00.000Z';

export async function seed(payload) {
  const records = {};
  for (const word of TENANTS) {
    const data = { name: `${word} Ltd`, slug: word, domain: `www.${word}.test` };
    records[word] = await payload.create({ collection: 'tenants', data });
  }
  const rows = Object.entries(SHARED_ROLES).map(([word, roles]) => ({
    tenant: records[word].id,
    roles,
  }));
  const shared = await addUser(payload, SHARED, rows);
  await prefer(payload, shared, 'nav', { open: true });

  const tenants = {};
  for (const word of TENANTS) {
    tenants[word] = await fill(payload, records[word], SHARED_ROLES[word] && shared);
  }
  const aboutGlobex = `collection-posts-${tenants.globex.firstPostId}`;
  const note = { note: 'about the globex launch' };
  await prefer(payload, shared, aboutGlobex, note);
  const preferences = [
    { about: 'globex launch', value: note },
    { about: 'nav', value: { open: true } },
  ];
  const reassignedPostId = await reassignPost(payload, tenants.acme, tenants.initech);
  return { tenants, shared: { ...SHARED, id: shared.id, preferences }, reassignedPostId };
}

async function fill(payload, { id: tenant, name, slug: word, domain }, shared) {
  const ids = [tenant];
  const recorded = (document) => (ids.push(document.id), document);
  const create = (collection, data, more) =>
    payload.create({ collection, data, depth: 0, ...more }).then(recorded);

  const staff = staffOf(word);
  const owner = recorded(await addUser(payload, staff.owner, [{ tenant, roles: ['admin'] }]));
  const writer = recorded(await addUser(payload, staff.writer, [{ tenant, roles: ['editor'] }]));
  const guest = shared ?? writer;

  const news = await create('categories', { tenant, title: `${word} news` });
  const tips = await create('categories', { tenant, title: `${word} tips`, parent: news.id });

  const post = (slug, author, { _status = 'published', ...data }) =>
    create(
      'posts',
      { tenant, slug, title: `${word} ${slug}`, author: author.id, _status, ...data },
      { user: author, draft: _status === 'draft' },
    );
  const launch = await post('launch', owner, { categories: [news.id], body: richText(word) });
  const guide = await post('guide', guest, {
    categories: [news.id, tips.id],
    body: richText(word, launch),
    related: [
      { relationTo: 'posts', value: launch.id },
      { relationTo: 'categories', value: tips.id },
    ],
  });
  const plans = await post('plans', writer, { body: richText(word, guide), _status: 'draft' });
  const data = { title: `${word} launch, revised`, _status: 'draft' };
  await payload.update({ collection: 'posts', id: launch.id, data, draft: true, user: owner });

  recorded(await schedule(payload, plans, writer));

  const lock = ({ id }, user) =>
    create('payload-locked-documents', {
      document: { relationTo: 'posts', value: id },
      user: { relationTo: 'users', value: user.id },
    });
  await lock(launch, owner);
  await lock(guide, guest);

  const preference = { note: `about the ${word} launch` };
  recorded(await prefer(payload, owner, `collection-posts-${launch.id}`, preference));
  recorded(await prefer(payload, writer, 'nav', { open: false }));

  const content = {
    members: sortedBy('email', [
      { email: owner.email, roles: ['admin'] },
      { email: writer.email, roles: ['editor'] },
      ...(shared ? [{ email: shared.email, roles: SHARED_ROLES[word] }] : []),
    ]),
    categories: [
      { title: news.title, parent: null },
      { title: tips.title, parent: news.title },
    ],
    posts: [
      seen(guide, guest, {
        categories: [news.title, tips.title],
        related: [launch.title, tips.title],
        links: [launch.title],
        lockedBy: [guest.email],
      }),
      seen(launch, owner, {
        categories: [news.title],
        versions: [launch.title, data.title],
        lockedBy: [owner.email],
      }),
      seen(plans, writer, {
        status: 'draft',
        links: [guide.title],
        scheduled: [{ type: 'publish', at: PUBLISH_AT, by: writer.email }],
      }),
    ],
  };
  const people = [
    { ...staff.owner, id: owner.id, preferences: [{ about: launch.title, value: preference }] },
    { ...staff.writer, id: writer.id, preferences: [{ about: 'nav', value: { open: false } }] },
  ];
  const views = viewsOf(content);
  const handles = { slug: word, domain };
  return { word, key: tenant, name, handles, ids, staff: people, views, firstPostId: launch.id };
}

/** A newcomer joins, writes a post and schedules it. Gives the tenant as it is then. */
export async function grow(payload, tenant) {
  const { key, word } = tenant;
  const person = staffOf(word).newcomer;
  const user = await addUser(payload, person, [{ tenant: key, roles: ['viewer'] }]);
  const data = { tenant: key, title: `${word} hello`, slug: 'hello', author: user.id };
  const post = await payload.create({ collection: 'posts', data, draft: true, user });
  const job = await schedule(payload, post, user);
  const scheduled = [{ type: 'publish', at: PUBLISH_AT, by: user.email }];
  return {
    ...tenant,
    ids: [...tenant.ids, user.id, post.id, job.id],
    staff: [...tenant.staff, { ...person, id: user.id, preferences: [] }],
    views: viewsWith(
      tenant,
      [{ email: user.email, roles: ['viewer'] }],
      seen(post, user, { status: 'draft', scheduled }),
    ),
  };
}

/** All of a tenant's users see the same. */
function viewsOf(content) {
  return Object.fromEntries(content.members.map(({ email }) => [email, content]));
}

function viewsWith({ views }, members, post) {
  const [content] = Object.values(views);
  return viewsOf({
    ...content,
    members: sortedBy('email', [...content.members, ...members]),
    posts: sortedBy('title', [...content.posts, post]),
  });
}

/** A post as `signIn` must give it. */
function seen({ title, slug }, author, more) {
  return {
    title,
    slug,
    status: 'published',
    author: author.email,
    categories: [],
    related: [],
    links: [],
    versions: [title],
    scheduled: [],
    lockedBy: [],
    ...more,
  };
}

async function addUser(payload, person, tenants) {
  await payload.create({ collection: 'users', data: { ...person, tenants } });
  return (await payload.login({ collection: 'users', data: person, depth: 0 })).user;
}

function schedule(payload, post, user) {
  const input = {
    type: 'publish',
    doc: { relationTo: 'posts', value: post.id },
    user: { relationTo: 'users', value: user.id },
  };
  return payload.jobs.queue({ task: 'schedulePublish', input, waitUntil: new Date(PUBLISH_AT) });
}

function prefer(payload, user, key, value) {
  const data = { key, value, user: { relationTo: 'users', value: user.id } };
  return payload.create({ collection: 'payload-preferences', data, user });
}

function richText(word, linked) {
  const node = (type, children, more) => ({ type, version: 1, children, ...more });
  const words = (text) => ({ type: 'text', version: 1, text });
  const children = [words(`Only ${word} may read this. `)];
  if (linked) {
    const fields = { linkType: 'internal', doc: { relationTo: 'posts', value: linked.id } };
    children.push(node('link', [words('Read on')], { fields }));
  }
  return { root: node('root', [node('paragraph', children)]) };
}

/** Writes a post in one tenant and hands it to another. Its first version still names the first. */
async function reassignPost(payload, from, to) {
  const dataIn = ({ key, word, staff: [owner] }) => ({
    tenant: key,
    title: `${word} handover`,
    slug: 'handover',
    author: owner.id,
    _status: 'published',
  });
  const { id } = await payload.create({ collection: 'posts', data: dataIn(from) });
  const post = await payload.update({ collection: 'posts', id, data: dataIn(to) });
  to.ids.push(id);
  to.views = viewsWith(to, [], seen(post, to.staff[0]));
  return id;
}
