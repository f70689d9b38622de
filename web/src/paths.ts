const under =
  (list: string) =>
  (id: string): string =>
    `/${list}/${encodeURIComponent(id)}`;

export const pathTo = {
  job: under('jobs'),
  tenant: under('tenants'),
  instance: under('instances'),
  migration: under('migrations'),
  policy: under('policies'),
};
