// The rule for one path, from its name and its values. Text is kept only on evidence.
import { textOf } from '../../../bson/edit.js';
import { wordsOf } from '../../ids/mentions.js';
import type { People } from '../../transform/mask/people.js';
import type { Rule } from '../../transform/mask/rules.js';
import { hasWord, setOf, suggestsPerson, suggestsSecret } from '../names.js';
import type { Kind, Values } from './census.js';

/** As `wordsOf` gives them, which takes the s off `gps` too. */
const stemsOf = (words: string): Set<string> => new Set(wordsOf(words));

const PASSWORDS = setOf('password passwd pwd passphrase passcode salt hash credential');
const NAMES = setOf('name firstname lastname fullname surname forename nickname givenname');
const HANDLES = setOf('username login handle slug domain host hostname filename');
const PERSONAL = stemsOf(
  'phone telephone tel mobile cell fax msisdn zip postcode postal zipcode ssn sin nino tin passport ' +
    'iban bic card cvv cvc pin routing salary wage income age lat latitude lng lon longitude latlng ' +
    'coordinate coord geo gps ip street house license licence birth birthday birthdate dob born ' +
    'national social gender sex religion ethnicity race diagnosis nationality marital blood health',
);
const PLACES = stemsOf('address addr loc location');
/** Names that are personal or secret, although none of their words is. */
const PERSONAL_NUMBERS =
  /\b(tax|vat|insurance|voter) (id|number|no)$|\b(contact|account|patient) (number|no)$|\b(reset|verification|confirmation|security|access|auth|recovery) code$/;
const CATEGORIES = stemsOf(
  'status state type kind role category level tier plan mode format direction locale language lang ' +
    'currency timezone tz unit priority severity stage visibility provider method action permission ' +
    'scope queue task theme variant encoding mime mimetype version align operation v t cls',
);
const TIMES = stemsOf(
  'at on time timestamp ts created updated modified deleted expire expiry expiration until since ' +
    'due start end upload last next scheduled published ms epoch date',
);
const LIFE_EVENTS = setOf('death died anniversary wedding hire hired graduation admission');
const QUANTITIES = setOf(
  'size length byte count total amount sum sequence seq version duration cent',
);
const USUAL_VALUES = setOf(
  'active inactive enabled disabled pending draft published archived deleted open closed new done ' +
    'paid unpaid shipped sent failed success error ok cancelled canceled approved rejected accepted ' +
    'expired admin owner member user editor viewer guest manager public private internal external ' +
    'default custom none all true false yes no on off low medium high normal left right center ' +
    'ltr rtl asc desc light dark read write create update delete credential local free pro trial ' +
    'nav collection global list id system h ul ol',
);
const ID_IN_TEXT = /[\da-f]{24}|[\da-f]{8}(-[\da-f]{4}){3}-[\da-f]{12}/gi;
const CONSTANT = /^[\p{L}_$][\p{L}\d_./:+,-]{0,79}$/u;

/** What the whole database knows. */
export interface Surroundings {
  people: People;
  collections: ReadonlySet<string>;
  codes: ReadonlySet<string>;
}

/** `path` has the names of fields, without the keys of maps. */
export function chooseRule(path: readonly string[], values: Values, around: Surroundings): Rule {
  const kinds = values.kinds.size > 0 ? [...values.kinds] : (['prose'] as const);
  const last = path.at(-1) ?? '';
  const isPassword = PASSWORDS.has(wordsOf(last).at(-1) ?? '');
  if (isPassword && kinds.some((kind) => kind !== 'plain' && kind !== 'date')) return 'drop';
  const rules = new Set(kinds.map((kind) => ruleFor(kind, path, values, around)));
  return rules.size === 1 ? [...rules][0]! : ruleForAll(kinds);
}

/** One that takes values of all these kinds, and keeps them apart if any does. */
export function ruleForAll(kinds: readonly Kind[], mustKeepApart = false): Rule {
  const allAre = (...some: Kind[]): boolean =>
    kinds.every((kind) => kind === 'plain' || some.includes(kind));
  const texts: Kind[] = ['address', 'id', 'dateText', 'digitText', 'word'];
  if (kinds.includes('address') && allAre('address', 'word')) return 'email';
  if (kinds.includes('date') && allAre('date', 'dateText')) return 'date';
  if (!mustKeepApart && kinds.includes('prose') && allAre(...texts, 'prose')) return 'text';
  const takesToken = allAre(...texts, 'prose', 'number', 'longNumber', 'binaryId', 'binary');
  return takesToken || mustKeepApart ? 'token' : 'blank';
}

export function chooseKeyRule({ kinds, samples, hasMore }: Values, { codes }: Surroundings): Rule {
  if (kinds.size === 1 && kinds.has('address')) return 'email';
  const keys = [...samples.values()].map((key) => textOf(key)!);
  const areIds = [...kinds].every((kind) => kind === 'id' || kind === 'dateText');
  const isCode = (key: string): boolean =>
    codes.has(key) || /^(\d{1,3}|[A-Z]{2,3}|[a-z]{2}([-_][A-Z]{2})?)$/.test(key);
  return areIds || (!hasMore && keys.every(isCode)) ? 'keep' : 'token';
}

function ruleFor(kind: Kind, path: readonly string[], values: Values, around: Surroundings): Rule {
  const last = path.at(-1) ?? '';
  const words = wordsOf(last);
  const isSecret = path.some(suggestsSecret) || words.at(-1) === 'key';
  const isIdName = /^(id|uuid|guid|ref|value)$/.test(words.at(-1) ?? '');
  // In `phone.number`, the last name says too little.
  const near = path.slice(-2);
  const isPersonal =
    near.some((name) => hasWord(name, PERSONAL) || (!isIdName && hasWord(name, PLACES))) ||
    PERSONAL_NUMBERS.test(near.flatMap(wordsOf).join(' '));
  switch (kind) {
    case 'plain':
      return 'keep';
    case 'opaque':
    case 'binary':
      return 'blank';
    case 'address':
      return 'email';
    case 'date':
    case 'dateText': {
      const isOfPerson = hasWord(last, PERSONAL) || hasWord(last, LIFE_EVENTS);
      return hasWord(last, TIMES) && !isOfPerson && !(isPersonal && last === 'date')
        ? 'keep'
        : 'date';
    }
    case 'number':
    case 'longNumber': {
      const isMeasure = hasWord(last, TIMES) || hasWord(last, QUANTITIES) || isIdName;
      const isSuspect = isPersonal || (kind === 'longNumber' && !isMeasure);
      return isSuspect || (suggestsSecret(last) && !isMeasure) ? 'digits' : 'keep';
    }
    case 'id':
    case 'binaryId': {
      const areObjectIds = textsOf(values).every(({ length }) => length === 24) && kind === 'id';
      return !isSecret && !isPersonal && (isIdName || areObjectIds) ? 'keep' : 'token';
    }
    default:
      return ruleForText(kind, last, values, around, isPersonal || path.some(suggestsSecret));
  }
}

function ruleForText(
  kind: Kind,
  name: string,
  values: Values,
  around: Surroundings,
  isSensitive: boolean,
): Rule {
  const word = wordsOf(name).at(-1) ?? '';
  if (/^e?mail$/.test(word)) return 'email';
  if (HANDLES.has(word) && !hasWord(name, CATEGORIES)) return 'token';
  // A role or a plan is often known by its name.
  const areUsual = !values.hasMore && textsOf(values).every((text) => USUAL_VALUES.has(text));
  if (name === 'name' && kind === 'word' && areUsual) return 'keep';
  if (NAMES.has(word)) return /^(user|file|host|login)/i.test(name) ? 'token' : 'name';
  if (!isSensitive && kind !== 'prose' && areConstants(name, values, around)) return 'keep';
  return kind === 'prose' ? 'text' : kind === 'digitText' ? 'digits' : 'token';
}

/** A few values that the application's code knows, such as a status. */
function areConstants(name: string, values: Values, around: Surroundings): boolean {
  const { people, collections, codes } = around;
  const texts = textsOf(values);
  if (texts.every((text) => codes.has(text))) return true;
  if (values.hasMore || values.kinds.has('address') || values.kinds.has('prose')) return false;
  const known = new Set([...USUAL_VALUES, ...collections].flatMap(wordsOf));
  const isCategory =
    wordsOf(name)
      .slice(-2)
      .some((word) => CATEGORIES.has(word)) && !suggestsPerson(name);
  // Among many users, some are called Page or Young.
  const ofPeople = texts.filter((text) => people.goBy(text) && !known.has(text));
  if (ofPeople.length * 2 > texts.length) return false;
  return texts.every((text) => {
    const words = wordsOf(text.replace(ID_IN_TEXT, ''));
    if (collections.has(text)) return true;
    if (/\d{4}/.test(text.replace(ID_IN_TEXT, ''))) return false;
    if (isCategory) return CONSTANT.test(text) || /^[\d.]{1,8}$/.test(text);
    return words.length > 0 && words.every((word) => known.has(word));
  });
}

function textsOf({ samples }: Values): string[] {
  return [...samples.values()].flatMap((value) => textOf(value) ?? []);
}
