// The rules as their user writes them: for each collection, a rule for each path.
import { parseJson } from '../../../files/json.js';
import { tokensOf } from '../../../files/json-tokens.js';
import { readTextFile } from '../../../files/text.js';
import { Refusal } from '../../../runtime/errors.js';
import { nearestName } from '../../profile/nearest-name.js';
import { holdsAddress, withoutAddresses } from './output-check.js';

export const RULES = [
  'keep',
  'drop',
  'blank',
  'email',
  'name',
  'token',
  'digits',
  'text',
  'date',
] as const;
export type Rule = (typeof RULES)[number];

/** Under the others, two different values may become one. */
export const ONE_TO_ONE: readonly Rule[] = ['keep', 'email', 'token', 'digits', 'date'];

/** No collection's name has a `$`. */
const DOMAIN_ENTRY = '$domain';
const DEFAULT_DOMAIN = 'masked.invalid';
const DOMAIN = /^(?=.{1,200}$)([a-z\d]([a-z\d-]*[a-z\d])?\.)+[a-z][a-z\d-]*[a-z\d]$/i;
const STEP = /(?:\\.|[^\\.])+/gs;
const MOST_STEPS = 200;

export const ANY = Symbol('*');
export const KEYS = Symbol('{key}');
export const CODE = Symbol('{code}');
export type Step = string | typeof ANY | typeof KEYS | typeof CODE;

export interface Entry {
  /** As it was written. */
  path: string;
  steps: Step[];
  rule: Rule;
}

export interface MaskingRules {
  /** The JSON that gives these rules again. */
  written: Record<string, unknown>;
  /** Of every masked address. */
  domain: string;
  collections: Map<string, Entry[]>;
}

export function parseRules(json: unknown): MaskingRules {
  if (!isObject(json)) throw invalidRules('They must be a JSON object of collections.');
  const { [DOMAIN_ENTRY]: domain = DEFAULT_DOMAIN, ...named } = json;
  if (typeof domain !== 'string' || !DOMAIN.test(domain))
    throw invalidRules(`"${DOMAIN_ENTRY}" must be a domain, such as "staging.example".`);

  const collections = new Map<string, Entry[]>();
  for (const [name, paths] of Object.entries(named)) {
    if (!name || /[$\0]|\{(?!code\})\w*\}/.test(name))
      throw invalidRules(`"${name}" is no collection's name. Only {code} can stand in one.`);
    if (!isObject(paths))
      throw invalidRules(`"${name}" must be an object of paths, such as {"email": "email"}.`);
    collections.set(
      name,
      Object.entries(paths).map(([path, rule]) => entryOf(name, path, rule)),
    );
  }
  if (collections.size === 0) throw invalidRules('They name no collection.');
  return { written: json, domain: domain.toLowerCase(), collections };
}

/** Of a key that is given twice, JSON keeps the last, which may be a forgotten `keep`. */
export async function readRules(file: string): Promise<MaskingRules> {
  const text = await readTextFile(file);
  const json = parseJson(text, file);
  const seen: Set<string>[] = [];
  for (const { kind, text: token, line, depth } of tokensOf(text)) {
    if (kind === 'open') seen[depth + 1] = new Set();
    if (kind !== 'key') continue;
    const key = JSON.parse(token) as string;
    if (seen[depth]!.has(key))
      throw invalidRules(`"${key}" is given a second time at line ${line} of ${file}. Keep one.`);
    seen[depth]!.add(key);
  }
  return parseRules(json);
}

/** Those under the collection's own name come first, and so win over those under a pattern. */
export function entriesFor({ collections }: MaskingRules, name: string, code: string): Entry[] {
  const patterns = [...collections.keys()].filter(
    (pattern) => pattern !== name && pattern.split('{code}').join(code) === name,
  );
  return [name, ...patterns].flatMap((one) => collections.get(one) ?? []);
}

/** A field's name as one step of a path. */
export function escaped(key: string): string {
  return key.replace(/[\\.*{]/g, '\\$&');
}

export function invalidRules(problem: string): Refusal {
  return new Refusal('invalid_masking', `The masking rules are not valid. ${problem}`);
}

export function invalidEntry(collection: string, path: string, problem: string): Refusal {
  return invalidRules(`"${collection}.${path}": ${problem}`);
}

function entryOf(collection: string, path: string, given: unknown): Entry {
  const refuse = (problem: string): never => {
    throw invalidEntry(collection, path, problem);
  };
  const rule = RULES.find((one) => one === given) ?? refuse(whyNoRule(given));
  const words = path.match(STEP) ?? [];
  if (words.length === 0 || words.length > MOST_STEPS || words.join('.') !== path)
    refuse('a path is names of fields with single dots between them.');

  const steps = words.map((word): Step => {
    const special = ([ANY, KEYS, CODE] as const).find(({ description }) => description === word);
    if (special) return special;
    if (/[*{\0]/.test(word.replace(/\\./gs, '')))
      refuse('only *, {key} and {code} stand for keys, each as a whole step of the path.');
    return word.replace(/\\(.)/gs, '$1');
  });
  // The output check does not search the keys that the rules name.
  if (steps.some((step) => typeof step === 'string' && holdsAddress(step)))
    throw invalidEntry(collection, withoutAddresses(path), 'it names an address. Use {key} and *.');
  if (steps.slice(0, -1).includes(KEYS))
    refuse('{key} must come last. The values under the keys are reached with *.');
  if (steps.includes(KEYS) && rule !== 'drop' && !ONE_TO_ONE.includes(rule))
    refuse(`"${rule}" could make two keys into one. Use "token".`);
  return { path, steps, rule };
}

function whyNoRule(given: unknown): string {
  if (isObject(given)) return 'a field inside another is written with a dot, as "address.city".';
  const near = typeof given === 'string' && nearestName(given, RULES);
  return `its rule must be one of ${RULES.join(', ')}.${near ? ` Is "${near}" meant?` : ''}`;
}

function isObject(value: unknown): value is Record<string, unknown> {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}
