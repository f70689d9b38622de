import { betterAuth } from 'better-auth';
import { mongodbAdapter } from 'better-auth/adapters/mongodb';
import { organization } from 'better-auth/plugins';
import { MongoClient } from 'mongodb';
import { grow, seed } from './seed.js';
import { signIn } from './sign-in.js';

export const actions = { seed, grow, signIn };

export async function open(uri) {
  const client = await new MongoClient(uri).connect();
  const auth = betterAuth({
    // Nothing listens here or calls it: the API is called in this process.
    baseURL: 'https://auth.example.test',
    secret: 'a secret for tests, which is long enough for better-auth',
    telemetry: { enabled: false },
    logger: { disabled: true },
    database: mongodbAdapter(client.db()),
    emailAndPassword: { enabled: true },
    plugins: [
      organization({ teams: { enabled: true }, requireEmailVerificationOnInvitation: false }),
    ],
  });
  return auth.api;
}
