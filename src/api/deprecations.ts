// Notice that a route, a field or a setting will go, as RFC 9745 and RFC 8594 give it.

export const NOTICE_MONTHS = 6;

interface Notice {
  /** Dates such as 2030-06-30: when notice was first released, and the first day that it may be gone. */
  since: string;
  sunset: string;
  /** What to use instead. */
  instead: string;
}

/** A route is written as `GET /jobs/:id`, and a field of its request or reply as a dotted path. */
export type Deprecation = Notice & ({ route: string; field?: string } | { setting: string });

/** An entry stays after its sunset, since it is what allows the removal in the test of releases. */
export const DEPRECATIONS: Deprecation[] = [];

export function givesEnoughNotice({ since, sunset }: Deprecation): boolean {
  const earliest = new Date(since);
  earliest.setUTCMonth(earliest.getUTCMonth() + NOTICE_MONTHS);
  return new Date(sunset) >= earliest;
}

export function routeName({ method, path }: { method: string; path: string }): string {
  return `${method.toUpperCase()} ${path}`;
}

/** For a route that is going or has a field that is, and for all while such a setting is in use. */
export function deprecationHeaders(route: string): Record<string, string> {
  const [next] = DEPRECATIONS.filter((each) => {
    // A field or a setting that has gone says nothing about a route that stays.
    const isWholeRoute = 'route' in each && !each.field;
    if (!isWholeRoute && Date.parse(each.sunset) < Date.now()) return false;
    return 'route' in each ? each.route === route : process.env[each.setting] !== undefined;
  }).sort((a, b) => Date.parse(a.sunset) - Date.parse(b.sunset));
  if (!next) return {};
  return {
    Deprecation: `@${Math.floor(Date.parse(next.since) / 1000)}`,
    Sunset: new Date(next.sunset).toUTCString(),
  };
}
