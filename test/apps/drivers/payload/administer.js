// What Payload does and sees for itself, with no user's limits.

/** Runs every queued job now, and gives the titles of the posts that this published. */
export async function runScheduled(payload) {
  const all = async (collection, where) =>
    (await payload.find({ collection, where, depth: 0, pagination: false })).docs;
  const published = () => all('posts', { _status: { equals: 'published' } });
  const before = new Set((await published()).map(({ id }) => id));
  for (const { id } of await all('payload-jobs')) await payload.jobs.runByID({ id });
  const newlyPublished = (await published()).filter(({ id }) => !before.has(id));
  return newlyPublished.map(({ title }) => title).sort();
}

/** The titles in a post's history, whichever tenant each version names. */
export async function versionsOf(payload, postId) {
  const where = { parent: { equals: postId } };
  const { docs } = await payload.findVersions({ collection: 'posts', where, depth: 0 });
  return docs.map(({ version }) => version.title).sort();
}
