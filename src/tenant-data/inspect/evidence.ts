// Learns a database's fields, and what points to what, with no profile.
import type { Warning } from '../../report.js';
import type { ListedCollection } from '../mongo/catalog.js';
import type { Work } from '../work/work.js';
import { nounOf } from './field-tally.js';
import { findLinks, type Link } from './links.js';
import { suggestsPeople, tenantLikeness } from './names.js';
import type { Sampler } from './sampler.js';
import { summarise, type CollectionSummary } from './summary.js';

/** Summaries are kept in memory, and a database may have collections for each tenant. */
const MOST_SUMMARIES = 300;

/** What a database shows with no profile. */
export interface Evidence {
  /** Every collection and view, also those that have no summary. */
  names: string[];
  collections: CollectionSummary[];
  links: Link[];
}

export async function gatherEvidence(
  sampler: Sampler,
  listed: readonly ListedCollection[],
  tenantCollection: string | undefined,
  work: Work,
): Promise<{ evidence: Evidence; warnings: Warning[] }> {
  const names = listed.map(({ name }) => name);
  const filled: { collection: ListedCollection; documents: number; rank: number }[] = [];
  for (const collection of listed) {
    const { name, type } = collection;
    const isChunks = name.endsWith('.chunks') && names.includes(name.replace(/chunks$/, 'files'));
    if (type === 'view' || isChunks) continue;
    const documents = await sampler.attempt(name, () => sampler.count(name));
    // A name with digits in it is likely to be one of many, each for one tenant or one month.
    const likeness =
      tenantLikeness(name) + Number(suggestsPeople(name)) - 3 * Number(/\d/.test(name));
    if (documents)
      filled.push({ collection, documents, rank: name === tenantCollection ? 9 : likeness });
  }
  const chosen = filled
    .sort((a, b) => b.rank - a.rank || b.documents - a.documents)
    .slice(0, MOST_SUMMARIES);

  work.log('info', `Sampling ${chosen.length} collections of "${sampler.db.databaseName}".`);
  const nouns = new Set(names.map(nounOf));
  const collections: CollectionSummary[] = [];
  for (const { collection, documents } of chosen) {
    work.log('debug', `Sampling ${collection.name}.`);
    const read = (): Promise<CollectionSummary> => summarise(sampler, collection, documents, nouns);
    const summary = await sampler.attempt(collection.name, read);
    if (summary?.sampled) collections.push(summary);
  }
  work.log('info', 'Looking for references between them.');
  const evidence = { names, collections, links: await findLinks(sampler, collections) };
  const message = `Fields and references were learnt from ${chosen.length} of ${filled.length} collections: the largest, and those with telling names.`;
  const isPart = chosen.length < filled.length;
  return { evidence, warnings: isPart ? [{ code: 'many_collections', message }] : [] };
}
