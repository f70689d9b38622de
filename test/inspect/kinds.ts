// Small made-up applications, one of each kind. Each records whose every document truly is.
import { createHash } from 'node:crypto';
import { Binary, DBRef, Long, ObjectId, UUID } from 'mongodb';

const WORDS = ['acme', 'globex', 'initech'];
const LETTERS = 'abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789';

export class Application {
  data = {};
  uniqueIndexes = [];
  codes = [];
  /** By code: the collection and `_id` of each document that a dump must hold. */
  dumps = {};
  flags = {};
  drawn = 0;

  /** `owners` are those whose dump holds it: none for what is global, or never dumped. */
  add(collection, owners, fields) {
    const document = { _id: new ObjectId(), ...fields };
    (this.data[collection] ??= []).push(document);
    for (const code of [owners].flat()) (this.dumps[code] ??= []).push([collection, document._id]);
    return document;
  }

  unique(collection, ...paths) {
    this.uniqueIndexes.push([collection, Object.fromEntries(paths.map((path) => [path, 1]))]);
  }

  random(length, alphabet = LETTERS) {
    const bytes = createHash('sha512').update(String(this.drawn++)).digest();
    return [...bytes.subarray(0, length)].map((byte) => alphabet[byte % alphabet.length]).join('');
  }

  /** `make` gets each tenant's key, its code and a word. */
  tenants(keyOf, make) {
    return WORDS.map((word, index) => {
      const key = keyOf(word, index);
      this.codes.push(String(key));
      return make(key, String(key), word);
    });
  }
}

const objectId = () => new ObjectId();
const person = (name) => ({ email: `${name}@example.test`, passwordHash: 'a hash' });

export const kinds = {
  'counters in a table of members, and in one of lines'(app) {
    const counts = {};
    const add = (name, code, fields) =>
      app.add(name, code, { _id: (counts[name] = (counts[name] ?? 0) + 1), ...fields });
    const users = ['c', 'b', 'a'].map((name, at) => add('users', String(3 - at), person(name)));
    app.tenants(
      (_, index) => index + 1,
      (account_id, code, name) => {
        add('accounts', code, { name });
        add('account_users', code, { account_id, user_id: users[3 - account_id]._id });
        const [, order] = [1, 2].map(() => add('orders', code, { account_id }));
        add('order_items', code, { account_id, order_id: order._id });
      },
    );
    return {
      collections: { users: { owner: [{ listedBy: 'account_users', path: 'user_id' }] } },
      references: { orders: ['order_items.order_id'] },
    };
  },

  'starred boards, roles named after the key, hashed keys, and a second id'(app) {
    const users = app.tenants(objectId, (_id, code, word) => {
      const user = app.add('users', code, person(word));
      app.add('boards', code, { _id, name: word, members: [{ userId: user._id }] });
      const role = app.add('roles', code, { name: `admin_${code}` });
      const apiKeys = [{ key: app.random(32), hash: app.random(40) }];
      app.add('hooks', code, { boardId: _id, roleId: role._id, apiKeys });
      const { file_id } = app.add('files', code, { boardId: _id, file_id: app.random(21) });
      for (const title of ['a', 'b'])
        app.add('cards', code, { boardId: _id, title, cover: file_id });
      return user;
    });
    for (const user of users) user.starredBoards = [app.data.boards[0]._id];
    app.unique('roles', 'name');
    app.warnings = ['owned_by_reference', 'names_a_tenant'];
    return {
      collections: {
        hooks: { fresh: { 'apiKeys.key': '{random}', 'apiKeys.hash': '{random}' } },
        files: { fresh: { file_id: '{random}' } },
      },
    };
  },

  'rows of memberships, versions, and locks on several collections'(app) {
    const sam = { _id: objectId(), ...person('sam'), tenants: [] };
    const byUser = ({ _id }) => ({ relationTo: 'users', value: _id });
    app.tenants(objectId, (_id, code, word) => {
      app.add('tenants', code, { _id, name: word, slug: word, domain: `${word}.test` });
      const user = app.add('users', code, { ...person(word), tenants: [{ tenant: _id }] });
      const post = app.add('posts', code, { tenant: _id, slug: `${word}-news`, author: user._id });
      const page = app.add('pages', code, { tenant: _id, createdBy: user._id });
      app.add('_posts_versions', code, { parent: post._id, version: { tenant: _id } });
      const lock = (relationTo, { _id: value }, holder) =>
        app.add('locks', code, { document: { relationTo, value }, user: byUser(holder) });
      lock('pages', page, user);
      lock('posts', post, word === 'initech' ? user : sam);
      app.add('preferences', code, { user: byUser(user), key: 'nav' });
      if (word !== 'initech') sam.tenants.push({ tenant: _id, roles: ['editor'] });
    });
    app.add('users', app.codes.slice(0, 2), sam);
    app.add('preferences', [], { user: byUser(sam), key: 'nav' });
    app.add('migrations', [], { name: 'first', batch: 1 });
    app.unique('users', 'email');
    return {
      owner: ['tenant'],
      collections: {
        tenants: { fresh: { slug: '{value}-{code}', domain: '{code}.{value}' } },
        _posts_versions: { owner: ['version.tenant', { path: 'parent', to: ['posts'] }] },
        locks: { owner: [{ path: 'document.value' }, { path: 'user.value', to: ['users'] }] },
        migrations: 'global',
      },
    };
  },

  'a membership collection, with accounts and sessions that hang on the user'(app) {
    const signUp = (name, owners) => {
      const user = app.add('user', owners, { email: `${name}@example.test`, name });
      const account = { userId: user._id, accountId: String(user._id), password: 'a hash' };
      app.add('account', owners.length === 1 ? owners : [], { ...account, providerId: 'own' });
      app.add('session', [], { userId: user._id, token: app.random(32), activeOrgId: owners[0] });
      return user;
    };
    const orgs = app.tenants(objectId, (_id, code, word) => {
      app.add('organization', code, { _id, name: word, slug: word });
      const { _id: userId } = signUp(word, [code]);
      app.add('member', code, { organizationId: _id, userId, role: 'owner' });
      const team = app.add('team', code, { organizationId: _id, name: 'All' });
      app.add('teamMember', code, { teamId: team._id, userId });
      const invitation = { organizationId: _id, inviterId: userId, email: 'Sam@example.test' };
      app.add('invitation', code, { _id: app.random(32), ...invitation });
      return _id;
    });
    const sam = signUp('sam', app.codes.slice(0, 2));
    for (const organizationId of orgs.slice(0, 2))
      app.add('member', String(organizationId), {
        organizationId,
        userId: sam._id,
        role: 'member',
      });
    signUp('loner', []);
    app.add('jwks', [], { privateKey: app.random(40) });
    app.warnings = ['partly_unowned'];
    app.unique('organization', 'slug');
    app.unique('user', 'email');
    return {
      sessions: 'session',
      userReferences: { fields: ['email'] },
      collections: {
        user: { owner: [{ listedBy: 'member', path: 'userId' }] },
        account: { signIn: true },
        teamMember: { owner: [{ path: 'teamId', to: ['team'] }] },
        jwks: 'global',
      },
    };
  },

  'no tenant record, and a map that is keyed by tenant'(app) {
    app.tenants(
      (word) => `${word}_eu`,
      (tenantId, code, word) => {
        app.add('users', code, { tenantId, emails: [{ address: `${word}@example.test` }] });
        app.add('settings', code, { tenantId, apiKey: app.random(24) });
        for (const title of ['a', 'b']) {
          const order = app.add('orders', code, { tenantId, title });
          app.add('lines', code, { order: order._id });
        }
      },
    );
    app.add('flags', app.codes.slice(0, 2), { byTenant: { acme_eu: true, globex_eu: false } });
    app.add('templates', [], { tenantId: null, createdBy: app.data.users[0]._id });
    app.add('templates', 'acme_eu', { tenantId: 'acme_eu', createdBy: app.data.users[0]._id });
    app.warnings = ['partly_unowned', 'unaccounted_data'];
    return {
      owner: ['tenantId'],
      users: { email: 'emails.address' },
      collections: {
        settings: { fresh: { apiKey: '{random}' } },
        templates: { unowned: 'global' },
      },
    };
  },

  'generated ids beside _id, and members in the record'(app) {
    const id = (prefix) => `${prefix}_${app.random(16, 'abcdefghijklmnopqrstuvwxyz0123456789')}`;
    const sam = id('u');
    app.tenants(
      () => id('org'),
      (organization, code, word) => {
        const user = app.add('users', code, { id: id('u'), ...person(word) });
        const members = [user.id, ...(word === 'initech' ? [] : [sam])].map((one) => ({ id: one }));
        app.add('organizations', code, { id: organization, name: word, members });
        const experiment = app.add('experiments', code, {
          id: id('exp'),
          organization,
          owner: user.id,
        });
        app.add('snapshots', code, { id: id('snp'), experiment: experiment.id });
        app.add('features', code, { id: 'dark-mode', organization });
        app.add('sdkconnections', code, {
          id: id('sdk'),
          organizationId: organization,
          key: id('sdk'),
        });
      },
    );
    app.add('users', app.codes.slice(0, 2), { id: sam, ...person('sam') });
    for (const name of ['organizations', 'users', 'experiments', 'snapshots', 'sdkconnections'])
      app.unique(name, 'id');
    app.unique('features', 'id', 'organization');
    app.unique('users', 'email');
    return {
      tenants: { collection: 'organizations', key: 'id' },
      collections: {
        users: { owner: [{ listedBy: 'organizations', path: 'members.id', key: 'id' }] },
        snapshots: { owner: [{ path: 'experiment', to: ['experiments'], key: 'id' }] },
        sdkconnections: { owner: ['organizationId'], fresh: { key: '{random}' } },
      },
    };
  },

  'hex text and DBRefs several steps deep, under names that say nothing'(app) {
    const tier = app.add('tariff', [], { label: 'Basic' });
    app.tenants(objectId, (_id, code, word) => {
      app.add('hospital', code, { _id, name: word, tariff: new DBRef('tariff', tier._id) });
      app.add('user', code, { ...person(word), hospitals: [code] });
      for (const name of ['East', 'West']) {
        const ward = app.add('ward', code, { hospital: new DBRef('hospital', _id), name });
        const bed = app.add('bed', code, {
          wardId: String(ward._id),
          lastStay: String(objectId()),
        });
        const address = app.add('address', code, { street: name });
        const stay = app.add('stay', code, { bed: new DBRef('bed', bed._id), home: address._id });
        bed.lastStay = String(stay._id);
        app.add('dose', code, { stayId: String(stay._id) });
      }
    });
    app.warnings = ['owned_by_reference'];
    return { tenants: { collection: 'hospital' }, collections: { tariff: 'global' } };
  },

  'binary UUIDs, in the old C# order too'(app) {
    const legacy = ({ buffer }) =>
      new Binary(
        Buffer.from([3, 2, 1, 0, 5, 4, 7, 6, 8, 9, 10, 11, 12, 13, 14, 15].map((at) => buffer[at])),
        3,
      );
    app.tenants(
      () => new UUID(),
      (_id, code, word) => {
        app.add('Tenants', code, { _id, Name: word, Identifier: word });
        app.add('Users', code, { _id: new UUID(), TenantId: _id, Email: `${word}@example.test` });
        const invoice = app.add('Invoices', code, { _id: new UUID(), TenantId: legacy(_id) });
        app.add('Payments', code, { _id: new UUID(), InvoiceId: legacy(invoice._id) });
        app.add('Notes', code, { TenantId: code.toUpperCase() });
      },
    );
    return { keyType: 'uuid', tenants: { name: 'Name' }, users: { email: 'Email' } };
  },

  'counters for every id'(app) {
    let [projects, tasks, comments] = [0, 0, 0];
    for (const _id of [1, 2, 3, 4]) app.add('priorities', [], { _id, rank: _id });
    app.tenants(
      (_, index) => index + 1,
      (key, code, word) => {
        app.add('companies', code, { _id: key, name: word, seats: 3 });
        app.add('users', code, { _id: key, company_id: Long.fromNumber(key), ...person(word) });
        app.add(`events_${key}`, code, { count: 2 });
        for (const size of [1, 2]) {
          app.add('projects', code, { _id: ++projects, company_id: key, size });
          app.add('tasks', code, {
            _id: ++tasks,
            project_id: projects,
            assignee_id: key,
            priority_id: 1,
          });
          for (const [type, id] of [
            ['Task', tasks],
            ['Project', projects],
          ])
            app.add('comments', code, { _id: ++comments, subject_type: type, subject_id: id });
        }
      },
    );
    return {
      keyType: 'integer',
      namespaces: ['events_{code}'],
      collections: {
        priorities: 'global',
        comments: {
          owner: [{ when: { subject_type: 'Task' } }, { when: { subject_type: 'Project' } }],
        },
      },
      references: { users: ['tasks.assignee_id'], projects: [], tasks: [], comments: [] },
    };
  },

  'Class$id pointers'(app) {
    app.tenants(
      () => app.random(10),
      (_id, code, word) => {
        app.add('Team', code, { _id, name: word });
        const team = { _p_team: `Team$${_id}` };
        const user = app.add('_User', code, {
          _id: app.random(10),
          ...team,
          email: `${word}@example.test`,
          _hashed_password: 'a hash',
        });
        app.add('_Session', [], {
          _id: app.random(10),
          _p_user: `_User$${user._id}`,
          _session_token: app.random(20),
        });
        for (const title of ['a', 'b']) {
          const board = app.add('boards', code, { _id: app.random(10), ...team, title });
          app.add('Card', code, { _id: app.random(10), _p_on: `Wall$${board._id}` });
        }
      },
    );
    app.add('_SCHEMA', [], { _id: 'Team', name: 'string' });
    return {
      sessions: '_Session',
      collections: { Card: { owner: [{ path: '_p_on', to: ['boards'], class: ['Wall'] }] } },
    };
  },

  'workspaces within organisations, by organisation'(app) {
    nested(app, false);
    app.warnings = ['nested_tenants'];
    return { tenants: { collection: 'organizations' } };
  },

  'workspaces within organisations, by workspace'(app) {
    nested(app, true);
    app.flags = { tenantCollection: 'workspaces' };
    app.warnings = ['nested_tenants'];
    return { collections: { organizations: 'global', invoices: 'global' } };
  },

  'an ordinary collection that is called tenants'(app) {
    app.tenants(objectId, (agencyId, code, word) => {
      app.add('agencies', code, { _id: agencyId, name: word });
      app.add('users', code, { agencyId, ...person(word) });
      for (const name of ['Ann', 'Bob']) {
        const flat = app.add('flats', code, { agencyId });
        const { _id: tenantId } = app.add('tenants', code, {
          agencyId,
          name,
          email: `${name}@${word}.test`,
        });
        app.add('leases', code, { tenantId, flatId: flat._id });
        app.add('payments', code, { tenantId, amount: 5 });
      }
    });
    app.warnings = ['nested_tenants'];
    return { tenants: { collection: 'agencies' }, owner: ['agencyId'] };
  },

  'roles in a map, a billing id in the record, and values that others point to'(app) {
    const bundles = ['small', 'large'].map((name) => app.add('bundles', [], { name }));
    let number = 0;
    app.tenants(
      () => app.random(17),
      (studio, code, word) => {
        const bundle = bundles[word.length % 2]._id;
        app.add('studios', code, { _id: studio, bundle, billing: { customerId: app.random(14) } });
        app.add('users', code, { ...person(word), roles: { [studio]: ['admin'] } });
        for (const sku of [`${word}-a`, `${word}-b`]) {
          app.add('courses', code, { studio, sku });
          app.add('orders', code, { studio, number: ++number, lines: [{ sku }] });
        }
      },
    );
    app.unique('courses', 'sku');
    app.unique('orders', 'number');
    return {
      tenants: { collection: 'studios' },
      collections: {
        bundles: 'global',
        users: { owner: [{ path: 'roles', as: 'map' }] },
        courses: { fresh: { sku: '{value}-{code}' } },
        orders: {
          owner: ['studio', { path: 'lines.sku', to: ['courses'], key: 'sku' }],
          fresh: { number: '{random}' },
        },
      },
    };
  },

  'ids that begin with the key, names that end in it, lists of lists, and files'(app) {
    app.tenants(
      (word) => word,
      (shop, code) => {
        app.add('shops', code, { code, name: shop.toUpperCase() });
        app.add('staff', code, { ...person(shop), groups: [[{ shop, role: 'admin' }]] });
        const file = app.add('fs.files', code, { length: 1, chunkSize: 9, filename: 'logo.png' });
        app.add('fs.chunks', code, { files_id: file._id, n: 0, data: new Binary(Buffer.of(1)) });
        for (const number of [1, 2]) {
          const item = app.add('items', code, {
            _id: `${shop}:${number}`,
            shop,
            picture: file._id,
            sku: `${shop[0]}${number}`,
          });
          app.add('reviews', code, { itemId: item._id });
          app.add('baskets', code, { shop, items: [item._id] });
        }
        app.add(`visits_${shop}`, code, {});
      },
    );
    app.unique('items', 'sku');
    return {
      namespaces: ['visits_{code}'],
      collections: {
        staff: { owner: [{ path: 'groups.shop', as: 'nested' }] },
        items: { fresh: { sku: '{value}-{code}' } },
        'fs.files': { owner: [{ listedBy: 'items', path: 'picture' }] },
      },
      references: { items: ['baskets.items'] },
    };
  },
};

function nested(app, isByWorkspace) {
  for (const word of WORDS.slice(0, 2)) {
    const orgId = objectId();
    const ofOrg = isByWorkspace ? [] : String(orgId);
    if (!isByWorkspace) app.codes.push(ofOrg);
    app.add('organizations', ofOrg, { _id: orgId, name: word });
    app.add('invoices', ofOrg, { orgId, total: 5 });
    for (const name of ['sales', 'support']) {
      const workspaceId = objectId();
      const code = isByWorkspace ? String(workspaceId) : ofOrg;
      if (isByWorkspace) app.codes.push(code);
      app.add('workspaces', code, { _id: workspaceId, orgId, name });
      const user = app.add('users', code, person(`${word}.${name}`));
      app.add('memberships', code, { workspaceId, userId: user._id });
      for (const collection of ['boards', 'labels', 'webhooks'])
        app.add(collection, code, { workspaceId, createdBy: user._id });
    }
  }
}
