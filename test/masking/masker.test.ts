// The masker on bytes, with no database.
import { createHmac } from 'node:crypto';
import fc from 'fast-check';
import { BSON, DBRef, Decimal128, Double, Int32, Long, ObjectId, UUID } from 'mongodb';
import { EMPTY_DOCUMENT, fieldsOf, getField, itemsOf } from '../../src/bson/edit.js';
import { validateDocument } from '../../src/bson/validate.js';
import { Ownership } from '../../src/tenant-data/ownership/ownership.js';
import { parseProfile } from '../../src/tenant-data/profile/parse.js';
import { compileRules } from '../../src/tenant-data/transform/mask/compile.js';
import { Hmac, tenantKeyOf } from '../../src/tenant-data/transform/mask/key.js';
import { Masker } from '../../src/tenant-data/transform/mask/masker.js';
import { loadNames } from '../../src/tenant-data/transform/mask/names.js';
import { OutputCheck } from '../../src/tenant-data/transform/mask/output-check.js';
import { People } from '../../src/tenant-data/transform/mask/people.js';
import { Problems } from '../../src/tenant-data/transform/mask/problems.js';
import { parseRules, RULES } from '../../src/tenant-data/transform/mask/rules.js';
import { ValueMasker } from '../../src/tenant-data/transform/mask/values.js';
import { bsonDocuments, bsonValues, documentOf } from '../support/bson-arbitraries.js';
import { KEY } from './people.js';

const SEEDED = { seed: 16, numRuns: 300 };
const names = await loadNames();
const bytesOf = (document) => Buffer.from(BSON.serialize(document));

/** Gives a function that masks documents of the collection "c", or throws as a job would. */
function maskerOf(rules, { code = 'ACM', key = KEY, profile = {}, others = {} } = {}) {
  const parsed = parseRules({ c: rules, ...others });
  const ownership = new Ownership(parseProfile(profile), code, [], []);
  const collections = [...parsed.collections.keys()].map((name) => {
    const listed = { name, type: 'collection', options: EMPTY_DOCUMENT, indexes: [] };
    return { ...listed, claim: ownership.claimOn(listed) };
  });
  const trees = compileRules(parsed, collections, ownership);
  const people = new People(parseProfile({}));
  people.add(bytesOf({ email: 'Root@localhost', username: 'annika' }));
  const { domain } = parsed;
  const tools = {
    key: ownership.key,
    people,
    values: new ValueMasker({ key: tenantKeyOf(key, code), domain, names, mapped: new Map() }),
    check: new OutputCheck(domain, people),
    classes: new Set(['Team']),
  };
  return (documents: Buffer[], collection = 'c') => {
    const masker = new Masker(collection, trees.get(collection), tools);
    const masked = masker.mask(documents.map((bytes) => Buffer.from(bytes)));
    if (!masker.problems.isEmpty) expect(masked).toEqual([]);
    Problems.refuse([masker.problems]);
    return masked;
  };
}

const mask = (rules, document, options = {}) =>
  BSON.deserialize(maskerOf(rules, options)([bytesOf(document)])[0]);
const maskValue = (rule, v, options = {}) => mask({ v: rule }, { v }, options).v;

function maskValues(rule, values) {
  const masked = maskerOf({ v: rule })(values.map((v) => bytesOf({ v })));
  return masked.map((bytes) => BSON.deserialize(bytes, { promoteValues: false }).v);
}

function failureOf(act) {
  try {
    act();
  } catch (error) {
    return error;
  }
  return undefined;
}

describe('each rule on every BSON type', () => {
  const [TEXT, NUMBERS, NEED_NO_RULE] = [
    [2, 14],
    [1, 16, 18, 19],
    [7, 8, 10],
  ];
  const TAKES = {
    email: TEXT,
    name: TEXT,
    text: TEXT,
    token: [...TEXT, ...NUMBERS, 5],
    digits: [...TEXT, ...NUMBERS],
    date: [...TEXT, 9],
  };
  const scalars = bsonValues().filter(({ type }) => type !== 3 && type !== 4);
  const inLists = (value, depth) =>
    depth === 0 ? value : { type: 4, bytes: documentOf([['0', inLists(value, depth - 1)]]) };
  const outOfLists = (value) => (value?.type === 4 ? outOfLists(itemsOf(value.bytes)[0]) : value);
  const NEIGHBOUR = ['after', { type: 8, bytes: Buffer.of(1) }];

  test.each(RULES)('%s gives a whole document or fails, and the same again', (rule) => {
    const [first, second] = [maskerOf({ v: rule }), maskerOf({ v: rule })];
    const seen = new Set();
    const holds = (value, depth) => {
      seen.add(value.type);
      const document = documentOf([['v', inLists(value, depth)], NEIGHBOUR]);
      const failure = failureOf(() => first([document]));
      const mayTake = !TAKES[rule] || [...TAKES[rule], ...NEED_NO_RULE].includes(value.type);
      if (!mayTake) return expect(failure?.message).toMatch(/"c\.v": \w+ values that .* \(1\)/);
      if (failure) {
        // These take only some texts and dates, and the check may find an address in anything kept.
        expect(['digits', 'date', 'keep']).toContain(rule);
        return expect(failure.code).toBe(rule === 'keep' ? 'unmasked_address' : 'unmasked_field');
      }

      const [masked] = first([document]);
      validateDocument(masked);
      expect(second([document])).toEqual([masked]);
      expect(fieldsOf(masked).at(-1)).toEqual(NEIGHBOUR);
      const result = outOfLists(getField(masked, 'v'));
      if (rule === 'drop') return expect(result).toBeUndefined();
      if (rule === 'blank')
        return expect(result.bytes.subarray(5).filter(Boolean).length).toBeLessThan(3);
      expect(result.type).toBe(value.type);
      const isLongText =
        TEXT.includes(value.type) && /\w{5}/.test(value.bytes.toString('latin1', 4));
      if (rule === 'keep' || NEED_NO_RULE.includes(value.type)) expect(masked).toEqual(document);
      else if (isLongText || value.type === 9) expect(result.bytes).not.toEqual(value.bytes);
    };
    fc.assert(
      fc.property(scalars, fc.nat(2), (...given) => void holds(...given)),
      { ...SEEDED, numRuns: 1200 },
    );
    expect(seen.size).toBe(19);
  });

  test('with no rule, only ObjectIds, booleans and nulls pass', () => {
    const masker = maskerOf({});
    const passes = (value) => !failureOf(() => masker([documentOf([['v', value]])]));
    fc.assert(
      fc.property(scalars, (value) => passes(value) === NEED_NO_RULE.includes(value.type)),
      SEEDED,
    );
  });

  test.each(['keep', 'blank', 'drop'])(
    'any documents stay whole under %s and masked keys',
    (rule) => {
      const paths = ['v', 'v.*', 'v.*.*', 'v.*.*.*'];
      const rules = paths.flatMap((path) => [
        [`${path}.{key}`, 'token'],
        [`${path}.*`, path === 'v' && rule !== 'blank' ? 'keep' : rule],
      ]);
      const masker = maskerOf(Object.fromEntries(rules));
      const holds = (inner) => {
        const documents = inner.map((bytes) => documentOf([['v', { type: 3, bytes }], NEIGHBOUR]));
        const failure = failureOf(() => masker(documents));
        if (failure) return expect(failure.code).toBe('unmasked_address');
        masker(documents).forEach((masked, at) => {
          validateDocument(masked);
          expect(masked).toEqual(masker([documents[at]])[0]);
          expect(fieldsOf(masked).at(-1)).toEqual(NEIGHBOUR);
          for (const [key] of fieldsOf(getField(masked, 'v').bytes))
            expect(key).toMatch(/^(\w{20})?$/);
        });
      };
      const batches = fc.array(bsonDocuments(), { maxLength: 3 });
      fc.assert(
        fc.property(batches, (inner) => void holds(inner)),
        { ...SEEDED, numRuns: 100 },
      );
    },
  );
});

describe('masked values', () => {
  test('come from a true HMAC', () => {
    const hmac = new Hmac(KEY, 'text');
    const isTrue = (text) =>
      hmac.ofText(text) === createHmac('sha256', KEY).update(`text\0${text}`).digest('latin1');
    fc.assert(
      fc.property(fc.string({ unit: 'binary', maxLength: 1500, size: 'max' }), isTrue),
      SEEDED,
    );
  });

  // A job that runs across an upgrade, and a staging system that is refreshed, depend on this.
  test('are the same in every release', () => {
    const rules = { a: 'email', b: 'name', c: 'token', d: 'digits', e: 'text', f: 'date' };
    const real = {
      a: 'a@x.test',
      b: 'A B',
      c: 'c',
      d: '555-0100',
      e: 'some words',
      f: '1990-05-06',
    };
    expect(Object.values(mask(rules, real))).toEqual([
      'ptbtfjvwsew32t5uzm8w@masked.invalid',
      'Leona Larkin',
      'xyeeu99ke3ay86xnvffs',
      '683-7398',
      'upuzitefar',
      '1990-02-12',
    ]);
  });

  test('differ between tenants and keys, and addresses fold case', () => {
    const address = maskValue('email', 'ann@x.test');
    expect(address).toMatch(/^\w+@masked\.invalid$/);
    expect(maskValue('email', ' ANN@x.test')).toBe(address);
    expect(maskValue('email', 'ann@x.test', { code: 'GLB' })).not.toBe(address);
    expect(maskValue('email', 'ann@x.test', { key: Buffer.alloc(32) })).not.toBe(address);
    const others = { $domain: 'Staging.example' };
    expect(maskValue('email', 'ann@x.test', { others })).toMatch(/@staging\.example$/);
    expect(maskValue('name', 'Ann de Vries')).toMatch(/^[A-Z][a-z]+ [A-Z][a-z]+$/);
  });

  test('digits is a permutation that keeps the layout', () => {
    const texts = Array.from({ length: 1000 }, (_, n) => `+${String(n).padStart(3, '0')} x`);
    const masked = maskValues('digits', texts);
    expect(masked.toSorted()).toEqual(texts);
    expect(masked.filter((text, at) => text === texts[at]).length).toBeLessThan(10);
    const numbers = Array.from({ length: 400 }, (_, n) => n - 300);
    expect(new Set(maskValues('digits', numbers).map(Number)).size).toBe(400);
    expect(failureOf(() => maskValue('digits', 'Ann Smith, room 4')).code).toBe('unmasked_field');
  });

  test('digits takes the letters of a code, but no word and no digits that would stay', () => {
    for (const text of ['GB29 NWBK 6016 1331 9268 19', 'Tel. 030 1234567 ext 12', '221b'])
      expect(maskValue('digits', text).replace(/\d/g, '0')).toBe(text.replace(/\d/g, '0'));
    for (const text of ['07700 900123 (wife Mary)', '田中 090-1234-5678', '+81 3 1234 ５６７８'])
      expect(failureOf(() => maskValue('digits', text)).code).toBe('unmasked_field');
  });

  test('a number becomes the same one in every type, and fits its own', () => {
    const holds = (n) => {
      const forms = [new Int32(n), Long.fromInt(n), new Double(n), Decimal128.fromString(`${n}`)];
      const masked = maskValues('digits', forms);
      expect(masked.map(({ _bsontype }) => _bsontype)).toEqual(
        forms.map(({ _bsontype }) => _bsontype),
      );
      expect(new Set(masked.map(String)).size).toBe(1);
      expect(String(masked[0])).toHaveLength(String(n).length);
    };
    fc.assert(fc.property(fc.integer(), holds), { ...SEEDED, numRuns: 60 });
  });

  test('text keeps its length in bytes and characters, and JSON stays JSON', () => {
    const lengthsOf = (text) => [text.length, [...text].length, Buffer.byteLength(text)];
    const masker = maskerOf({ v: 'text' });
    const filled = (v) => BSON.deserialize(masker([bytesOf({ v })])[0]).v;
    const texts = fc.oneof(
      fc.string({ unit: 'binary' }),
      fc.json(),
      fc.constant('x'.repeat(70_000)),
    );
    fc.assert(
      fc.property(texts, (v) => void expect(lengthsOf(filled(v))).toEqual(lengthsOf(v))),
      SEEDED,
    );
    const json = filled('{"Zqxolo": ["Zqxolo \\"ü\\"", -49123.5, true]}');
    expect(Object.values(JSON.parse(json))).toEqual([[expect.any(String), 11111111, true]]);
    expect(json).not.toContain('Zqxolo');
  });

  test('every date moves, by whole days and under a year, and no two meet', () => {
    const DAY = 86_400_000;
    const dates = Array.from({ length: 1500 }, (_, day) => new Date((day - 700) * DAY + 5));
    const masked = maskValues('date', dates);
    expect(new Set(masked.map(Number)).size).toBe(dates.length);
    const days = masked.map((date, at) => Math.abs(date - dates[at]) / DAY);
    expect(days.filter((shift) => !Number.isInteger(shift) || shift < 1 || shift > 364)).toEqual(
      [],
    );
    expect(maskValue('date', dates[3].toISOString())).toBe(masked[3].toISOString());
  });

  test('a UUID becomes one UUID, as text and as binary', () => {
    const id = new UUID();
    const [binary, text] = maskValues('token', [id, String(id)]);
    expect(text).toBe(binary.toUUID().toString());
    expect(text).not.toBe(String(id));
  });
});

describe('failing closed', () => {
  const messageOf = (rules, document) => failureOf(() => mask(rules, document))?.message;

  test("the tenant's key and ids need no rule, but another UUID does", () => {
    const free = {
      _id: new UUID(),
      tenantId: 'ACM',
      byTenant: { ACM: {} },
      a: { b: new ObjectId() },
    };
    expect(messageOf({}, free)).toBeUndefined();
    expect(messageOf({}, { ...free, apiKey: new UUID() })).toContain('"c.apiKey": no rule (1)');
    expect(messageOf({}, { _id: 'ann' })).toContain('"c._id": no rule (1)');
    expect(mask({ '*': 'drop' }, { ...free, x: 1 })).toEqual({ ...free, a: undefined });
  });

  test('a rule does not cover the fields below it', () => {
    expect(messageOf({ a: 'keep' }, { a: [{ b: 1 }, { b: 2 }] })).toContain('"c.a.b": no rule (2)');
  });

  test.each(['ann@x.test', 'Ann Smith', 'Ann', 'annika', '+4712345678', `${new ObjectId()}`])(
    'the key %s needs a rule whatever its value, and is not shown',
    (key) => {
      for (const value of [true, null, {}, { at: 1 }]) {
        const message = messageOf({}, { seenBy: { bob: 1, [key]: value } });
        expect(message).toContain('"c.seenBy.{key}": keys with no {key} rule (1)');
        expect(message).not.toMatch(/ann|bob|4712|[\da-f]{24}/i);
      }
    },
  );

  test('the keys under * need a rule, and a named key wins over it', () => {
    expect(messageOf({ 'm.*': 'keep' }, { m: { bob: 1 } })).toContain('"c.m.{key}"');
    const rules = { 'm.{key}': 'keep', 'm.*.a': 'blank', 'm.*.b': 'blank', 'm.x\\.y.a': 'keep' };
    expect(mask(rules, { m: { 'x.y': { a: 1, b: 1 }, z: { a: 1 } } })).toEqual({
      m: { 'x.y': { a: 1, b: 0 }, z: { a: 0 } },
    });
  });

  test.each([
    'Write to Ann <ann@x.test>.',
    'mailto:Ånn@bücher.example',
    'https://x.test/?to=ann%40x.test',
    'toROOT@localhost',
    'ann@masked.invalid.example',
    new BSON.BSONRegExp('ann@x\\.test'),
    new BSON.Binary(Buffer.from('\0\0ann@acme.test\0')),
    new BSON.Code('send("ann@x.test")'),
  ])('the output check finds the address in %s', (v) => {
    const failure = failureOf(() => mask({ d: 'keep', v: 'keep' }, { d: 2.5, v: ['fine', v] }));
    expect(failure.code).toBe('unmasked_address');
    expect(failure.message).toContain('"c.v": an unmasked address (1)');
  });

  test('it searches keys, and passes what is no address', () => {
    const rules = { 'm.{key}': 'keep', v: 'keep' };
    expect(messageOf(rules, { m: { 'ann@x.test': true } })).toContain('"c.m.{key}": an unmasked');
    const v = ['logo@2x.png', 'zod@4.6.7', '@ Thai', '@ann', '5 @ 3.50', 'x@masked.invalid'];
    expect(mask(rules, { v })).toEqual({ v });
  });
});

test('a reference gives the ids that it points to no rule that can merge them', () => {
  const profile = { version: 2, owner: ['tenantId'], references: { team: ['c.team'] } };
  const options = { profile, others: { team: {} } };
  expect(() => maskerOf({ team: 'name' }, options)).toThrow(/"c\.team": it holds ids of "team"/);
  const team = bytesOf({ _id: new UUID().toString() });
  expect(maskerOf({ '*': 'text' }, options)([team], 'team')).toEqual([team]);
});

describe('links', () => {
  const owner = [{ path: 'team', to: ['team'] }];
  const profile = { version: 2, owner: ['tenantId'], collections: { c: { owner } } };

  test('one that is text is masked alike at both ends, in every form', () => {
    const masker = maskerOf({}, { profile, others: { team: { _id: 'token' } } });
    const { _id } = BSON.deserialize(masker([bytesOf({ _id: 'red' })], 'team')[0]);
    const id = new ObjectId().toHexString();
    const team = ['red', 'Team$red', new DBRef('team', 'red'), id];
    expect(_id).not.toBe('red');
    expect(BSON.deserialize(masker([bytesOf({ team })])[0])).toEqual({
      team: [_id, `Team$${_id}`, new DBRef('team', _id), id],
    });
  });

  test.each([
    [{ team: 'keep' }, /"c\.team": it holds the same ids as "team\._id"/],
    [{ team: 'drop' }, /"c\.team": "drop" cannot be used/],
    [{ _id: 'name' }, /"c\._id": "name" cannot be used/],
  ])('%j is refused', (rules, message) => {
    expect(() => maskerOf(rules, { profile, others: { team: { _id: 'token' } } })).toThrow(message);
  });
});

test.each([
  [[], 'a JSON object'],
  [{}, 'no collection'],
  [{ user: 'keep' }, '"user" must be an object'],
  [{ user: { email: 'emial' } }, '"user.email": its rule must be one of'],
  [{ user: { address: { city: 'text' } } }, '"user.address": a field inside another'],
  [{ user: { 'a..b': 'keep' } }, '"user.a..b"'],
  [{ user: { 'a*': 'keep' } }, '"user.a*"'],
  [{ user: { 'm.{key}.a': 'keep' } }, '{key} must come last'],
  [{ user: { 'm.{key}': 'text' } }, 'two keys into one'],
  [{ user: { 'm.ann@x\\.test': 'keep' } }, 'it names an address'],
  [{ 'x_{tenant}': {} }, '"x_{tenant}"'],
  [{ user: {}, $domain: '@x' }, '"$domain"'],
])('the rules %j are refused, naming the entry', (rules, message) => {
  expect(() => parseRules(rules)).toThrow(message);
});
