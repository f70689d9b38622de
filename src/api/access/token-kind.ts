import type { JWTHeaderParameters, JWTPayload } from 'jose';
import type { OidcSettings } from '../../runtime/settings.js';
import { invalidToken } from './callers.js';

/** What issuers call a token: in RFC 9068's header, Keycloak's `typ` and Cognito's `token_use`. */
const ACCESS_LABEL = /^((application\/)?at\+jwt|bearer|dpop|access)$/i;
const OTHER_LABEL = /^((application\/)?(id_token|logout)\+jwt|id|logout|refresh|offline)$/i;
const SIGN_IN_CLAIMS = ['at_hash', 'c_hash', 's_hash', 'nonce'];

/**
 * An ID token says who signed in to some application, and is handed to browsers and logout
 * addresses. It grants nothing, though it may well have our audience and roles.
 */
export function requireAccessToken(
  header: JWTHeaderParameters,
  payload: JWTPayload,
  check: OidcSettings['tokenCheck'],
): void {
  if (check === 'off') return;
  const labels = [header.typ, payload.typ, payload.token_use];
  const isLabelled = (label: RegExp): boolean =>
    labels.some((given) => typeof given === 'string' && label.test(given));
  if (isLabelled(OTHER_LABEL)) {
    throw invalidToken('This token calls itself something other than an access token. Send that.');
  }
  // Some issuers put a nonce in access tokens too.
  if (isLabelled(ACCESS_LABEL) || 'scope' in payload || 'scp' in payload) return;

  const telling = SIGN_IN_CLAIMS.find((claim) => claim in payload);
  if (!telling && check !== 'strict') return;
  const finding = telling
    ? `This is an ID token, to judge by its "${telling}" claim.`
    : 'Neither a "typ" nor a "scope" shows this to be an access token.';
  throw invalidToken(`${finding} Send the access token, or see TENANTFLOW_OIDC_TOKEN_CHECK.`);
}
