// Signs in to the tutorial's Payload with a sample user's password, and prints what that user sees.
import { SHARED, staffOf, TENANTS, TESTER } from '../../test/apps/drivers/cast.js';

const PEOPLE = [TESTER, SHARED, ...TENANTS.flatMap((word) => Object.values(staffOf(word)))];

const [url, email] = process.argv.slice(2);
if (!email) {
  console.error('Usage: sign-in $EU_APP owner@acme.test');
  process.exit(2);
}
const password = PEOPLE.find((person) => person.email === email)?.password ?? 'unknown';
const reply = await fetch(`${url}/sign-in`, {
  method: 'POST',
  headers: { 'content-type': 'application/json' },
  body: JSON.stringify({ email, password }),
});
if (!reply.ok) {
  console.error(`${reply.status}: ${await reply.text()}`);
  process.exit(1);
}
const { tenants } = await reply.json();
if (tenants.length === 0) console.log('This user belongs to no tenant.');
for (const { name, content } of tenants) {
  console.log(`Tenant: ${name}`);
  const ownFirst = content.posts.toSorted((a, b) => (b.author === email) - (a.author === email));
  for (const { title, author } of ownFirst) console.log(`  "${title}" by ${author}`);
}
