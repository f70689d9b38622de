import { existsSync } from 'node:fs';
import { createRequire } from 'node:module';
import { delimiter, join } from 'node:path';
import { afterTestFile } from '../support/cleanup.js';

const NAMES = ['chromium', 'chromium-browser', 'google-chrome'];
const PATIENCE_MS = 90_000;

export const chromiumPath = NAMES.flatMap((name) =>
  (process.env.PATH ?? '').split(delimiter).map((folder) => join(folder, name)),
).find((path) => existsSync(path));

/** One tab of a real Chromium, with a record of all that a page must never do. */
export async function openBrowser(origin: string) {
  // Node's own loader, since Jest would take seconds to compile the package.
  const { chromium } = createRequire(import.meta.url)('playwright-core');
  const browser = await chromium.launch({
    executablePath: chromiumPath,
    args: ['--disable-gpu', '--disable-quic'],
    timeout: PATIENCE_MS,
  });
  afterTestFile(() => browser.close());
  const context = await browser.newContext({ baseURL: origin, reducedMotion: 'reduce' });
  context.setDefaultTimeout(PATIENCE_MS);
  const page = await context.newPage();

  const faults: string[] = [];
  const addresses: string[] = [];
  context.on('request', (request) => {
    addresses.push(request.url());
    if (new URL(request.url()).origin !== origin) faults.push(`A request to ${request.url()}`);
  });
  // Chromium reports a breach of the content security policy, and a failed request, in the same way.
  page.on('console', (line) => line.type() === 'error' && faults.push(line.text()));
  page.on('pageerror', (error) => faults.push(error.message));
  page.on('dialog', (dialog) => (faults.push(`alert(${dialog.message()})`), dialog.dismiss()));
  return { page, addresses, takeFaults: () => faults.splice(0) };
}

/** At each width, nothing may reach past the edge. CONSOLE_SHOTS names a folder for screenshots. */
export async function expectToFit(page, name: string) {
  for (const width of [390, 1280]) {
    await page.setViewportSize({ width, height: 800 });
    const folder = process.env.CONSOLE_SHOTS;
    const fullPage = (await page.getByRole('dialog').count()) === 0;
    if (folder) await page.screenshot({ path: `${folder}/${name}-${width}.png`, fullPage });
    const outside = await page.evaluate(() =>
      [...document.querySelectorAll('td, dd, h1, p, a, button, select, time')]
        .filter((element) => !element.closest('.account'))
        .filter((element) => {
          const frame = element.closest('.card, dialog') ?? document.documentElement;
          const { left, right } = element.getBoundingClientRect();
          return left < 0 || right > frame.getBoundingClientRect().right + 1;
        })
        .map((element) => element.textContent),
    );
    expect({ name, width, outside }).toEqual({ name, width, outside: [] });
  }
}
