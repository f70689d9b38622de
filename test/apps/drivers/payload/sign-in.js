// What one user sees, under Payload's own access control.
import { sortedBy } from '../cast.js';

const idOf = (reference) => reference?.id ?? reference;
const emailOf = (user) => user?.email ?? `unresolved ${user}`;

export async function signIn(payload, { email, password }) {
  const { token } = await payload.login({ collection: 'users', data: { email, password } });
  const { user } = await payload.auth({ headers: new Headers({ authorization: `JWT ${token}` }) });
  const asUser = { user, overrideAccess: false, pagination: false, depth: 1 };
  const find = async (collection, more) =>
    (await payload.find({ collection, ...asUser, ...more })).docs;
  const visible = {
    users: await find('users'),
    categories: await find('categories'),
    posts: await find('posts'),
    versions: (await payload.findVersions({ collection: 'posts', ...asUser, depth: 0 })).docs,
    // These two have no tenant. The admin panel looks them up by the post, as `postAsSeen` does.
    locks: await find('payload-locked-documents'),
    jobs: await find('payload-jobs', { overrideAccess: true, depth: 0 }),
  };
  const tenants = (await find('tenants')).map(({ id, name, slug, domain }) => ({
    key: id,
    name,
    handles: { slug, domain },
    content: contentOf(id, visible),
  }));
  const isInNoTenant = ({ tenant }) => !tenants.some(({ key }) => key === idOf(tenant));
  const strays = [...visible.posts, ...visible.categories].filter(isInNoTenant);
  const preferences = (await find('payload-preferences')).map(({ key, value }) => ({
    about: visible.posts.find(({ id }) => key === `collection-posts-${id}`)?.title ?? key,
    value,
  }));
  return {
    tenants,
    strays: strays.map(({ title }) => title),
    preferences: sortedBy('about', preferences),
  };
}

function contentOf(key, visible) {
  const isOwn = ({ tenant }) => idOf(tenant) === key;
  // A clone has its source's titles, so the title alone does not show where a reference leads.
  const titleOf = (document) =>
    document?.title && isOwn(document) ? document.title : `unresolved ${idOf(document)}`;
  const members = visible.users.flatMap(({ email, tenants }) =>
    tenants.filter(isOwn).map(({ roles }) => ({ email, roles })),
  );
  const categories = visible.categories
    .filter(isOwn)
    .map(({ title, parent }) => ({ title, parent: parent ? titleOf(parent) : null }));
  const posts = visible.posts.filter(isOwn).map((post) => postAsSeen(post, visible, titleOf));
  return {
    members: sortedBy('email', members),
    categories: sortedBy('title', categories),
    posts: sortedBy('title', posts),
  };
}

function postAsSeen(post, { users, versions, jobs, locks }, titleOf) {
  const isPost = (reference) => idOf(reference) === post.id;
  return {
    title: post.title,
    slug: post.slug,
    status: post._status,
    author: emailOf(post.author),
    categories: (post.categories ?? []).map(titleOf),
    related: (post.related ?? []).map(({ value }) => titleOf(value)),
    links: linksIn(post.body?.root).map(titleOf),
    versions: versions
      .filter(({ parent }) => isPost(parent))
      .map(({ version }) => version.title)
      .sort(),
    scheduled: jobs
      .filter(({ input }) => isPost(input.doc.value))
      .map(({ input, waitUntil }) => ({
        type: input.type,
        at: waitUntil,
        by: emailOf(users.find(({ id }) => id === input.user.value) ?? input.user.value),
      })),
    lockedBy: locks
      .filter(({ document }) => isPost(document?.value))
      .map(({ user }) => emailOf(user?.value)),
  };
}

function linksIn(node) {
  if (node?.type === 'link') return [node.fields.doc?.value];
  return (node?.children ?? []).flatMap(linksIn);
}
