/** The sample instances' masking rules. They cover every path of the sample data. */
export const SAMPLE_MASKING = {
  customer: { name: 'name' },
  user: {
    email: 'email',
    name: 'name',
    username: 'token',
    phone: 'digits',
    born: 'date',
    passwordHash: 'drop',
    status: 'keep',
    'byTenant.{code}.role': 'keep',
  },
  account: { name: 'name' },
  product: { name: 'keep' },
  feature: { name: 'keep' },
  order: {
    number: 'keep',
    status: 'keep',
    'lines.quantity': 'keep',
    total: 'keep',
    placedAt: 'keep',
    createdBy: 'email',
  },
  pageView: { page: 'keep', views: 'keep' },
  'custom_{code}_warranty': { years: 'keep' },
  'fs.files': { filename: 'token', length: 'keep', chunkSize: 'keep', uploadDate: 'keep' },
};
