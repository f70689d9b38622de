export interface SampleTenant {
  code: string;
  name: string;
  region: string;
  orders: number;
}

export const REGIONS = ['eu', 'us'];

export const SAMPLE_TENANTS: SampleTenant[] = [
  { code: 'ACME', name: 'Acme', region: 'eu', orders: 10_000 },
  { code: 'GLOBEX', name: 'Globex', region: 'eu', orders: 1000 },
  { code: 'INITECH', name: 'Initech', region: 'us', orders: 1000 },
];

/** The sample application writes for this one all the time. */
export const BUSY_TENANT = 'GLOBEX';

/** A user of every tenant in its region. */
export const SUPPORT_ADDRESS = 'support@platform.example';

export function activeAddressesOf({ code }: SampleTenant): string[] {
  return ['admin', 'sales', 'billing'].map((role) => `${role}@${code.toLowerCase()}.example`);
}

export function allActiveAddresses(): string[] {
  return [SUPPORT_ADDRESS, ...SAMPLE_TENANTS.flatMap(activeAddressesOf)];
}
