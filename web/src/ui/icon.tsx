import type { VNode } from 'preact';

const RING = 'M8 1.75a6.25 6.25 0 1 0 0 12.5 6.25 6.25 0 0 0 0-12.5Z';

const PATHS = {
  jobs: 'M1.5 8h3l2-5 3 10 2-5h3',
  tenants: 'M2.5 14V2.5h7V14m0-7.5h4V14M1.5 14h13M5 5.5h2M5 8.25h2M5 11h2',
  instances:
    'M13.5 4c0 1.1-2.5 2-5.5 2s-5.5-.9-5.5-2S5 2 8 2s5.5.9 5.5 2Zm0 0v8c0 1.1-2.5 2-5.5 2s-5.5-.9-5.5-2V4m11 4c0 1.1-2.5 2-5.5 2s-5.5-.9-5.5-2',
  migrations: 'M2 5h11.5M11 2.5 13.5 5 11 7.5M14 11H2.5M5 8.5 2.5 11 5 13.5',
  policies:
    'M8 1.75 2.75 3.5v4c0 3.2 2.1 5.6 5.25 6.75 3.15-1.15 5.25-3.55 5.25-6.75v-4ZM5.75 8l1.6 1.6 2.9-3.2',
  done: `${RING}M5.5 8.2l1.8 1.8 3.2-3.7`,
  failed: `${RING}M6 6l4 4m0-4-4 4`,
  skipped: `${RING}M5.5 8h5`,
  waiting: `${RING}M8 4.75V8l2 1.5`,
  info: `${RING}M8 7.5V11m0-5.8v.01`,
  pending: RING,
  spinner: 'M8 1.75A6.25 6.25 0 1 1 1.75 8',
  warning: 'M8 2 1.5 13.5h13ZM8 6.5v3m0 2v.01',
  undone: 'M5 3 2.5 5.5 5 8M2.5 5.5H10a3.75 3.75 0 0 1 0 7.5H5',
  download: 'M8 2v8M4.75 7 8 10.25 11.25 7M2.5 13.5h11',
  external: 'M6.5 3H3v10h10V9.5M9.5 2.5h4v4m0-4L7.5 8.5',
  theme: `${RING}M8 2v12M8 5h3M8 8h4M8 11h3`,
  signOut: 'M6.5 2.5H3v11h3.5M6.5 8H14m-2.75-2.75L14 8l-2.75 2.75',
};
export type IconName = keyof typeof PATHS;

export function Icon({ name }: { name: IconName }): VNode {
  return (
    <svg class="icon" data-name={name} viewBox="0 0 16 16" aria-hidden="true">
      <path d={PATHS[name]} />
    </svg>
  );
}
