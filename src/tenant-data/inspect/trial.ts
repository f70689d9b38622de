// Tries rules out on a sample of one collection.
import { collectFirst } from '../../bson/batches.js';
import type { ListedCollection } from '../mongo/catalog.js';
import { projectionOf } from '../ownership/database-judge.js';
import { profileFrom } from '../profile/profile.js';
import type { Draft, Finding } from './draft.js';
import { Owners } from './owners.js';
import type { Sampler } from './sampler.js';
import type { CollectionSummary } from './summary.js';

const MOST_DOCUMENTS = 2000;
const MOST_BYTES = 16 * 1024 * 1024;
const MOST_TENANTS_ASKED = 3;

export interface Tally {
  sampled: number;
  unowned: number;
  shared: number;
  sharedByLink: number;
  /** Of all the documents together. */
  owners: number;
  /** Whether a job would be refused, since a link leads to documents of several tenants. */
  isAmbiguous: boolean;
}

/** Undefined if the server would not answer. */
type Trial = (rules: readonly Finding[]) => Promise<Tally | undefined>;

export class Trials {
  constructor(
    private readonly sampler: Sampler,
    private readonly draft: Draft,
    private readonly listed: readonly ListedCollection[],
    private readonly codes: readonly string[],
  ) {}

  /** Every trial sees the same sample, which holds the fields of the `possible` rules. */
  async on({ name, documents }: CollectionSummary, possible: readonly Finding[]): Promise<Trial> {
    const { sampler } = this;
    const paths = possible.flatMap(({ rule }) =>
      rule.listedBy ? [rule.key ?? '_id'] : [rule.path, ...Object.keys(rule.when ?? {})],
    );
    const sample = await sampler.attempt(name, async () => {
      const batches = sampler.sample(name, documents, projectionOf(paths));
      return (await collectFirst(batches, MOST_DOCUMENTS, MOST_BYTES)).documents;
    });
    return async (rules) => sample && sampler.attempt(name, () => this.judge(name, rules, sample));
  }

  private async judge(name: string, rules: readonly Finding[], sample: Buffer[]): Promise<Tally> {
    const file = this.draft.profile({ name, rules });
    const owners = new Owners(this.sampler, profileFrom(file), this.codes, this.listed);
    const verdicts = await owners.of(name, sample);
    const shared = verdicts.filter(({ owners }) => owners.length > 1);
    const doubtful = shared.filter(({ by }) => by === 'link');
    const codes = new Set(doubtful.flatMap(({ owners }) => owners));
    let isAmbiguous = false;
    for (const code of [...codes].slice(0, MOST_TENANTS_ASKED))
      isAmbiguous ||= !(await owners.asSeenBy(code, name, doubtful));
    return {
      sampled: sample.length,
      unowned: verdicts.filter(({ owners }) => owners.length === 0).length,
      shared: shared.length,
      sharedByLink: doubtful.length,
      owners: verdicts.reduce((sum, { owners }) => sum + owners.length, 0),
      isAmbiguous,
    };
  }
}
