/** For `opa run --server --config-file`. OPA takes the consumer's key from its environment. */
export function opaConfigOf(
  apiUrl: string,
  name: string,
  { keyId, publicKey }: { keyId: string; publicKey: string },
): object {
  const credentials = { bearer: { token: '${TENANTFLOW_TOKEN}' } };
  return {
    services: {
      tenantflow: { url: `${apiUrl}/api/v1`, credentials },
      // OPA adds /status to this.
      tenantflow_status: { url: `${apiUrl}/api/v1/policy-status`, credentials },
    },
    keys: { [keyId]: { algorithm: 'ES256', key: publicKey } },
    bundles: {
      [name]: {
        service: 'tenantflow',
        resource: `policy-bundles/${name}/bundle.tar.gz`,
        persist: true,
        polling: { min_delay_seconds: 30, max_delay_seconds: 50 },
        // A bundle's signature has its name as the scope, so OPA refuses that of another name.
        signing: { keyid: keyId, scope: name },
      },
    },
    status: { service: 'tenantflow_status' },
  };
}
