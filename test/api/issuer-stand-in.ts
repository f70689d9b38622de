import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { createServer } from 'node:http';
import { exportJWK, generateKeyPair, SignJWT } from 'jose';
import { afterTestFile } from '../support/cleanup.js';

/** A stand-in for an OIDC issuer, on the loopback address: discovery, keys and signed tokens. */
export class IssuerStandIn {
  isDown = false;
  url: string;
  private key;

  private constructor(private readonly usualClaims: object) {}

  static async start(usualClaims: object, keysPath = '/keys') {
    const issuer = new IssuerStandIn(usualClaims);
    await issuer.rotate();
    const server = createServer((request, response) => {
      const page = {
        '/.well-known/openid-configuration': {
          issuer: issuer.url,
          jwks_uri: issuer.url + keysPath,
        },
        [keysPath]: { keys: [issuer.key.published] },
      }[request.url];
      if (issuer.isDown) return request.socket.destroy();
      response.writeHead(page ? 200 : 404, { 'x-stand-in': 'true', connection: 'close' });
      response.end(JSON.stringify(page));
    });
    await once(server.listen(0, '127.0.0.1'), 'listening');
    afterTestFile(() => once(server.close(), 'close'));
    issuer.url = `http://127.0.0.1:${server.address().port}`;
    return issuer;
  }

  async rotate() {
    const { privateKey, publicKey } = await generateKeyPair('RS256');
    this.key = { privateKey, published: { ...(await exportJWK(publicKey)), kid: randomUUID() } };
  }

  claims(more = {}) {
    const exp = Math.round(Date.now() / 1000) + 3600;
    return { iss: this.url, exp, ...this.usualClaims, ...more };
  }

  token(claims = {}, typ?: string) {
    const header = { alg: 'RS256', kid: this.key.published.kid, typ };
    return new SignJWT(this.claims(claims)).setProtectedHeader(header).sign(this.key.privateKey);
  }
}
