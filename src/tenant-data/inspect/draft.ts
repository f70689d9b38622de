// A profile in the making, with the reason for each of its entries.
import type { Warning } from '../../report.js';
import { Refusal } from '../../runtime/errors.js';
import { groupBy } from '../../runtime/group-by.js';
import { parseProfile } from '../profile/parse.js';
import type { CollectionEntry, OwnerRule, Version2 } from '../profile/version-2.js';
import type { Guess } from './inspection.js';

export type Rule = Exclude<OwnerRule, string>;

export interface Finding {
  rule: Rule;
  evidence: string;
}

export interface Entry {
  /** With none, the collection is global. */
  rules: Finding[];
  /** Why the documents that no rule gives to anyone are nobody's. Absent where they may not be. */
  nobodys?: string;
  signIn?: string;
  fresh?: { path: string; template: string; evidence: string }[];
}

export class Draft {
  /** All but `owner` and `collections`, which come from the entries. */
  readonly settings: Version2 = { version: 2 };
  readonly warnings: Warning[] = [];
  private readonly barred = new Set<string>();
  private readonly reasons: Guess[] = [];
  private readonly entries = new Map<string, Entry>();

  explain(setting: string, value: string, evidence: string): void {
    this.reasons.push({ setting, value, evidence });
  }

  warn(code: string, message: string): void {
    this.warnings.push({ code, message });
  }

  /** Notes that a path, or any path of the collection, must not become a further rule. */
  bar(collection: string, path = '*'): void {
    this.barred.add(`${collection}\0${path}`);
  }

  isBarred(collection: string, path: string): boolean {
    return [path, '*'].some((one) => this.barred.has(`${collection}\0${one}`));
  }

  entryOf(name: string): Entry {
    if (!this.entries.has(name)) this.entries.set(name, { rules: [] });
    return this.entries.get(name)!;
  }

  rulesOf(name: string): Rule[] {
    return this.entries.get(name)?.rules.map(({ rule }) => rule) ?? [];
  }

  isOwned(name: string): boolean {
    return name === this.settings.tenants?.collection || this.rulesOf(name).length > 0;
  }

  /** Whether one of the collection's keys or links stands at the path. */
  hasRuleAt(name: string, path: string): boolean {
    return this.rulesOf(name).some((rule) => !rule.listedBy && rule.path === path);
  }

  /** Gives the collection these rules, unless the profile would be refused, as with a circle. */
  tryRules(name: string, rules: Finding[]): boolean {
    try {
      parseProfile(this.profile({ name, rules }));
    } catch (error) {
      if (error instanceof Refusal) return false;
      throw error;
    }
    this.entryOf(name).rules = rules;
    return true;
  }

  /** The file. `trying` stands in for one collection's rules. */
  profile(trying?: { name: string; rules: readonly Finding[] }): Version2 {
    const entries = new Map(this.entries);
    if (trying) entries.set(trying.name, { rules: [...trying.rules] });
    const owner = this.usualOwner();
    const collections = [...entries]
      .sort(([a], [b]) => (a < b ? -1 : 1))
      .map(([name, entry]) => [name, this.written(name, entry, owner)] as const)
      .filter(([, entry]) => JSON.stringify(entry) !== '{}');
    const { version, keyType, tenants, references, ...rest } = this.settings;
    const file = {
      version,
      keyType,
      tenants,
      owner,
      ...rest,
      collections: Object.fromEntries(collections),
      references,
    };
    // This drops what is undefined.
    return JSON.parse(JSON.stringify(file)) as Version2;
  }

  evidence(): Guess[] {
    const ofCollections = [...this.entries]
      .sort(([a], [b]) => (a < b ? -1 : 1))
      .flatMap(([name, { rules, nobodys, signIn, fresh = [] }]) => {
        const guess = (suffix: string, value: string, evidence: string | undefined): Guess[] =>
          evidence ? [{ setting: `collections.${name}${suffix}`, value, evidence }] : [];
        return [
          ...rules.flatMap(({ rule, evidence }) =>
            guess('.owner', describeRule(name, rule), evidence),
          ),
          ...guess(this.isOwned(name) ? '.unowned' : '', 'global', nobodys),
          ...guess('.signIn', 'true', signIn),
          ...fresh.flatMap((one) => guess('.fresh', `${one.path} = ${one.template}`, one.evidence)),
        ];
      });
    return [...this.reasons, ...ofCollections];
  }

  private written(name: string, entry: Entry, usual: readonly OwnerRule[]): CollectionEntry {
    const { rules, nobodys, signIn, fresh = [] } = entry;
    const isRecord = name === this.settings.tenants?.collection;
    if (rules.length === 0 && nobodys && !isRecord) return 'global';
    const owner = rules.map(({ rule }) => shortened(rule));
    const mayBeUsual = !usual.some((rule) => this.barred.has(`${name}\0${expanded(rule).path}`));
    const isUsual =
      owner.length === 0 ? mayBeUsual : JSON.stringify(owner) === JSON.stringify(usual);
    return {
      owner: isUsual ? undefined : owner,
      unowned: nobodys ? 'global' : undefined,
      signIn: signIn ? true : undefined,
      fresh: fresh[0] && Object.fromEntries(fresh.map(({ path, template }) => [path, template])),
    };
  }

  /** The commonest key, which also holds for collections that are empty or not yet made. */
  private usualOwner(): OwnerRule[] {
    const keys = [...this.entries.values()]
      .flatMap(({ rules }) => rules.map(({ rule }) => rule))
      .filter((rule) => isKeyRule(rule) && rule.path !== '_id');
    const lengthOf = ([rule]: Rule[]): number => JSON.stringify(rule).length;
    const [commonest] = [...groupBy(keys, (rule) => JSON.stringify(rule)).values()].sort(
      (a, b) => b.length - a.length || lengthOf(a) - lengthOf(b),
    );
    return commonest ? [shortened(commonest[0])] : [];
  }
}

export function isKeyRule({ to, listedBy }: Rule): boolean {
  return !to && !listedBy;
}

export function parentsOfRule({ to, listedBy }: Rule): string[] {
  return [to ?? listedBy ?? []].flat();
}

export function expanded(rule: OwnerRule): Rule {
  return typeof rule === 'string' ? { path: rule } : rule;
}

export function describeRule(collection: string, rule: Rule): string {
  const { path, listedBy, key } = rule;
  if (listedBy) return `${collection} listed by ${listedBy}.${path}`;
  const targets = parentsOfRule(rule).map((name) => (key ? `${name}.${key}` : name));
  return targets[0] ? `${collection}.${path} → ${targets.join(', ')}` : path;
}

function shortened(rule: Rule): OwnerRule {
  return Object.values(rule).filter((value) => value !== undefined).length === 1 ? rule.path : rule;
}
