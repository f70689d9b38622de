import { createRemoteJWKSet, errors, jwtVerify } from 'jose';
import type { JWTPayload, JWTVerifyGetKey } from 'jose';
import { z } from 'zod';
import { label } from '../../client/fields.js';
import { OIDC_PREFIX, ROLES, type Role } from '../../client/roles.js';
import { messageOf, Unavailable } from '../../runtime/errors.js';
import type { Logger } from '../../runtime/log.js';
import { safeUrl, type OidcSettings } from '../../runtime/settings.js';
import { invalidToken, type Caller } from './callers.js';
import { requireAccessToken } from './token-kind.js';

/** No HMAC, whose secret a forger would take from the public keys. */
const ALGORITHMS = [
  ...['RS', 'PS', 'ES'].flatMap((family) => [256, 384, 512].map((bits) => `${family}${bits}`)),
  'EdDSA',
  'Ed25519',
];
const TIMEOUT_MS = 5000;
const CLOCK_SKEW_SECONDS = 30;
const KEY_CACHE = { cacheMaxAge: 600_000, cooldownDuration: 1000, timeoutDuration: TIMEOUT_MS };

const ZITADEL_KEYS_PATH = '/oauth/v2/keys';

const discovery = z.object({ issuer: z.string(), jwks_uri: safeUrl });

/** Checks access tokens against an issuer's keys, which are first fetched when one is needed. */
export class OidcIssuer {
  /** People add and drop the last slash when they copy an address. */
  private readonly names: [string, string];
  private keys: Promise<JWTVerifyGetKey> | undefined;
  private hasZitadelsKeys = false;

  constructor(
    private readonly settings: OidcSettings,
    private readonly log: Logger,
  ) {
    const bare = settings.issuer.replace(/\/$/, '');
    this.names = [bare, `${bare}/`];
  }

  async callerOf(token: string): Promise<Caller> {
    const { audience, nameClaim, tokenCheck } = this.settings;
    const { payload, protectedHeader } = await jwtVerify(token, this.keyFor, {
      issuer: this.names,
      audience,
      algorithms: ALGORITHMS,
      requiredClaims: ['exp'],
      clockTolerance: CLOCK_SKEW_SECONDS,
    }).catch((error: unknown) => {
      throw error instanceof Unavailable ? error : invalidToken(reasonOf(error));
    });
    requireAccessToken(protectedHeader, payload, tokenCheck);
    const name = label.safeParse(claimAt(payload, nameClaim));
    if (!name.success) throw invalidToken(`The token has no usable "${nameClaim}" claim.`);
    const roles = rolesIn(claimAt(payload, this.rolesClaimOf(payload)));
    return { name: `${OIDC_PREFIX}${name.data}`, roles };
  }

  /**
   * In Zitadel, any organisation's own action can add `roles` to its users' tokens, and the claim
   * without a project's id may hold another project's "admin".
   */
  private rolesClaimOf(payload: JWTPayload): string {
    const { rolesClaim, audience, isZitadel } = this.settings;
    if (rolesClaim) return rolesClaim;
    const hasItsClaims = Object.keys(payload).some((claim) => claim.startsWith('urn:zitadel:'));
    return isZitadel || this.hasZitadelsKeys || hasItsClaims
      ? `urn:zitadel:iam:org:project:${audience}:roles`
      : 'roles';
  }

  private keyFor: JWTVerifyGetKey = async (header, token) => {
    try {
      this.keys ??= this.discover().catch((error: unknown) => {
        this.keys = undefined;
        throw error;
      });
      const keyOf = await this.keys;
      return await keyOf(header, token);
    } catch (cause) {
      if (cause instanceof errors.JWKSNoMatchingKey) throw cause;
      if (cause instanceof errors.JWKSMultipleMatchingKeys) throw cause;
      // The token may well be good, and a 401 would make its holder throw it away.
      this.log.warn({ reason: messageOf(cause) }, 'TENANTFLOW_OIDC_ISSUER gives no keys');
      const message = "The issuer's keys cannot be fetched. Try again, or use an API key.";
      throw new Unavailable('issuer_unreachable', message, { cause });
    }
  };

  private async discover(): Promise<JWTVerifyGetKey> {
    const reply = await fetch(`${this.names[0]}/.well-known/openid-configuration`, {
      redirect: 'error',
      signal: AbortSignal.timeout(TIMEOUT_MS),
    });
    const found = discovery.safeParse(await reply.json().catch(() => null));
    if (!reply.ok || !found.success) {
      throw new Error(
        `Its discovery document (${reply.status}) lacks an issuer or a safe jwks_uri.`,
      );
    }
    const { issuer, jwks_uri: keysUrl } = found.data;
    if (!this.names.includes(issuer)) throw new Error(`It calls itself ${issuer}.`);
    this.hasZitadelsKeys = new URL(keysUrl).pathname.endsWith(ZITADEL_KEYS_PATH);
    return createRemoteJWKSet(new URL(keysUrl), KEY_CACHE);
  }
}

function reasonOf(error: unknown): string {
  if (error instanceof errors.JWTExpired) return 'The token has expired.';
  if (error instanceof errors.JWTClaimValidationFailed) {
    return `The token's "${error.claim}" claim is missing, or not what this API takes.`;
  }
  return 'The token is not signed by a key of the issuer.';
}

/** A claim's own name may hold dots, so that is tried before reading it as a path. */
function claimAt(payload: JWTPayload, name: string): unknown {
  const step = (value: unknown, key: string): unknown => (Object(value) as JWTPayload)[key];
  return payload[name] ?? name.split('.').reduce<unknown>(step, payload);
}

/** A list of names, one name, or as Zitadel gives them, an object with a field for each. */
function rolesIn(claim: unknown): Role[] {
  const isKeyed = typeof claim === 'object' && claim !== null && !Array.isArray(claim);
  const names: unknown[] = isKeyed ? Object.keys(claim) : [claim].flat();
  return ROLES.filter((role) => names.includes(role));
}
