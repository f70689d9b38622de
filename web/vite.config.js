import { defineConfig } from 'vite';

export default defineConfig({
  logLevel: 'warn',
  cacheDir: '../node_modules/.vite',
  build: {
    outDir: '../dist/console',
    emptyOutDir: true,
    // The content security policy allows no data: addresses.
    assetsInlineLimit: 0,
    modulePreload: false,
    license: { fileName: 'licenses.md' },
    reportCompressedSize: false,
    // The first versions that know light-dark().
    cssTarget: ['chrome123', 'firefox120', 'safari17.5'],
  },
  // For `npx vite web`, beside a running `tenantflow dev`.
  server: { proxy: { '/api': process.env.TENANTFLOW_URL ?? 'http://127.0.0.1:3000' } },
});
