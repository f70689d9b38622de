// A service that decides by a policy bundle, and says whenever its answer changes. Run it in the
// folder of a local stack and of policy.json: node examples/policy-consumer.js NAME ROLE PERMISSION
import { readFileSync } from 'node:fs';
import { TenantflowClient } from '../dist/client/index.js'; // In your service: tenantflow/client
import { PolicyConsumer } from '../dist/policy/index.js'; // In your service: tenantflow/policy

const [name = 'courses', role = 'learner', permission = 'course.edit'] = process.argv.slice(2);
const readJson = (file) => JSON.parse(readFileSync(file, 'utf8'));

// A real service has these ids as constants, and the public keys in its own configuration.
const source = readJson('policy.json');
const idOf = (declared, label) => Object.keys(declared).find((id) => declared[id].label === label);
const { apiUrl: url, tokens } = readJson('.tenantflow/dev/stack.json');
const keys = await new TenantflowClient({ url, token: tokens.viewer }).policies.keys();

const consumer = new PolicyConsumer({
  url,
  token: tokens.consumer,
  name,
  keys: keys.map(({ publicKey }) => publicKey),
  stateDir: '.tenantflow/dev/example-consumer',
  pollMs: 1000,
});
await consumer.start();

let last;
setInterval(() => {
  const { allow, version } = consumer.decide({
    permission: idOf(source.permissions, permission),
    subject: { tenant: 'ACME', roles: [idOf(source.roles, role)] },
    resource: { tenant: 'ACME', locked: false },
  });
  const answer = `Version ${version}: ${permission} is ${allow ? 'allowed' : 'denied'} to ${role}`;
  if (answer !== last) console.log((last = answer));
}, 100);
