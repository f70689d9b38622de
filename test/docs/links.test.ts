// Every link between the manual's pages, and from them into the code, leads somewhere.
import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';

const ROOT = fileURLToPath(new URL('../..', import.meta.url));
const inDocs = readdirSync(join(ROOT, 'docs'), { recursive: true }).map((name) => `docs/${name}`);
const pages = ['README.md', 'CONTRIBUTING.md', ...inDocs.filter((name) => name.endsWith('.md'))];

const proseOf = (page: string) =>
  readFileSync(join(ROOT, page), 'utf8').replace(/^```.*?^```/gms, '');

/** As GitHub makes them from headings. */
const anchorsOf = (page: string) =>
  [...proseOf(page).matchAll(/^#+ (.*)/gm)].map(([, heading]) =>
    heading
      .toLowerCase()
      .replace(/[^\w -]/g, '')
      .replaceAll(' ', '-'),
  );

const links = pages.flatMap((page) =>
  [...proseOf(page).matchAll(/(?:\]\(|src(?:set)?=")([^)"]+)/g)]
    .filter(([, address]) => !address.startsWith('http'))
    .map(([, address]) => {
      const [path, anchor] = address.split('#');
      return { page, target: path ? join(dirname(page), path) : page, anchor };
    }),
);

test('every link leads to a file, and to a heading in it', () => {
  const leadsSomewhere = ({ target, anchor }) =>
    existsSync(join(ROOT, target)) && (!anchor || anchorsOf(target).includes(anchor));
  expect(links.length).toBeGreaterThan(pages.length);
  expect(links.filter((link) => !leadsSomewhere(link))).toEqual([]);
});

test('every page can be reached from the README', () => {
  const reached = new Set(['README.md']);
  for (const from of reached) {
    for (const { page, target } of links) if (page === from) reached.add(target);
  }
  expect(pages.filter((page) => !reached.has(page))).toEqual([]);
});
