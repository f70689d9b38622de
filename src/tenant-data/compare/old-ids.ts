// Searches what was read back for the ids and keys that a clone was to replace.
import { stringValue } from '../../bson/edit.js';
import { decodeId } from '../../bson/identity.js';
import { namesOf } from '../ids/forms.js';
import type { IdMap } from '../ids/id-map.js';
import { eachMention } from '../ids/mentions.js';
import { IdReplacer } from '../ids/replacer.js';
import type { ImportContext, ImportPair } from '../plan/context.js';
import { keptPathsOf } from '../transform/kept-paths.js';
import type { Decisions } from '../transform/rewriter.js';

export class OldIds {
  private readonly replacer: IdReplacer;
  /** One user may become a second, who in turn becomes a third. */
  private readonly excused: Set<string>;

  constructor(
    private readonly context: ImportContext,
    private readonly ids: IdMap,
    { users }: Decisions,
  ) {
    this.replacer = new IdReplacer(ids, true);
    this.excused = new Set([
      ...users.flatMap(({ existing }) => (existing ? namesOf(decodeId(existing)) : [])),
      ...ids.textIds.pins.map(([, to]) => to),
    ]);
  }

  /** The first path at which the document holds one. */
  pathIn(pair: ImportPair, document: Buffer): string | undefined {
    if (!this.replacer.mayHoldReplaced(document)) return undefined;
    const kept = [...keptPathsOf(this.context, pair)];
    const isKept = (path: string): boolean => kept.some((one) => `${path}.`.startsWith(`${one}.`));
    let found: string | undefined;
    eachMention(document, this.ids.finder, ({ name, path, place, value = stringValue(name) }) => {
      if (this.excused.has(name) || isKept(path)) return true;
      // The pieces of a text are offered one by one, and only a piece can be told from its context.
      const isInAddress = place === 'text' && document.includes(`@${name}`);
      if (!isInAddress && this.replacer.isReplaced(value)) found ??= path;
      return false;
    });
    return found;
  }
}
