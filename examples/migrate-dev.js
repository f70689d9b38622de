// Runs `npm run migrate` on each database of the local stack, and stops at the first failure.
import { spawnSync } from 'node:child_process';
import { existsSync, readFileSync } from 'node:fs';

const file = process.argv[2] ?? '../.tenantflow/dev/stack.json';
if (!existsSync(file)) {
  console.error(
    `${file} is missing. Start the local stack with "npm start", or name its stack.json.`,
  );
  process.exit(1);
}
for (const { mongoUri } of JSON.parse(readFileSync(file, 'utf8')).instances) {
  const env = { ...process.env, MONGO_URI: mongoUri };
  const { status } = spawnSync('npm', ['run', '--silent', 'migrate'], { env, stdio: 'inherit' });
  if (status !== 0) process.exit(status ?? 1);
}
