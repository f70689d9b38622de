import { mongooseAdapter } from '@payloadcms/db-mongodb';
import { multiTenantPlugin } from '@payloadcms/plugin-multi-tenant';
import { buildConfig, getPayload } from 'payload';
import { runScheduled, versionsOf } from './administer.js';
import { grow, seed } from './seed.js';
import { signIn } from './sign-in.js';

// Lexical's modules await at their top level, and Node 20 often never finishes loading them all at
// once. It does if their core is loaded first.
await import('lexical');
const { lexicalEditor } = await import('@payloadcms/richtext-lexical');

// Otherwise Payload calls whatever listens on port 3000, taking it for Next.js's dev server.
process.env.DISABLE_PAYLOAD_HMR = 'true';

export const actions = { seed, grow, signIn, runScheduled, versionsOf };

const text = (name) => ({ name, type: 'text' });
const link = (name, relationTo, more) => ({ name, type: 'relationship', relationTo, ...more });

const collections = () => [
  { slug: 'tenants', fields: [text('name'), { ...text('slug'), index: true }, text('domain')] },
  { slug: 'users', auth: true, fields: [text('name')] },
  { slug: 'categories', fields: [text('title'), link('parent', 'categories')] },
  {
    slug: 'posts',
    versions: { drafts: { schedulePublish: true } },
    fields: [
      text('title'),
      { ...text('slug'), index: true },
      { name: 'body', type: 'richText' },
      link('author', 'users'),
      link('categories', 'categories', { hasMany: true }),
      link('related', ['posts', 'categories'], { hasMany: true }),
    ],
  },
];

const ROLES = {
  name: 'roles',
  type: 'select',
  hasMany: true,
  options: ['admin', 'editor', 'viewer'],
};

export async function open(url) {
  const config = buildConfig({
    secret: 'a secret for tests',
    telemetry: false,
    typescript: { autoGenerate: false },
    logger: { options: { level: 'error' } },
    admin: { user: 'users' },
    editor: lexicalEditor(),
    // On a replica set, Payload's own parallel reads fail inside its transactions.
    db: mongooseAdapter({ url, transactionOptions: false, ensureIndexes: true }),
    collections: collections(),
    plugins: [
      multiTenantPlugin({
        collections: { categories: {}, posts: {} },
        tenantsArrayField: { rowFields: [{ ...ROLES }] },
      }),
    ],
  });
  return getPayload({ config, key: url });
}
