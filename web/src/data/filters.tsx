// A list's filters live in the address, so that a view can be reloaded and passed on.
import type { VNode } from 'preact';
import { useLocation } from 'preact-iso/router';

type SetFilter = (name: string, value: string) => void;

export function useFilters(): [Partial<Record<string, string>>, SetFilter] {
  const { path, query, route } = useLocation();
  const set: SetFilter = (name, value) => {
    const given = Object.entries({ ...query, [name]: value }).filter(([, text]) => text);
    const search = new URLSearchParams(given).toString();
    route(search ? `${path}?${search}` : path, true);
  };
  return [query, set];
}

interface FilterProps {
  name: string;
  label: string;
}

export function ChoiceFilter(props: FilterProps & { options: [string, string][] }): VNode {
  const { name, label, options } = props;
  const [filters, set] = useFilters();
  return (
    <select
      aria-label={label}
      value={filters[name] ?? ''}
      onChange={(event) => set(name, event.currentTarget.value)}
    >
      <option value="">Any {label.toLowerCase()}</option>
      {options.map(([value, text]) => (
        <option value={value}>{text}</option>
      ))}
    </select>
  );
}

export function TickFilter({ name, label }: FilterProps): VNode {
  const [filters, set] = useFilters();
  return (
    <label class="row">
      <input
        type="checkbox"
        checked={Boolean(filters[name])}
        onChange={(event) => set(name, event.currentTarget.checked ? 'true' : '')}
      />
      {label}
    </label>
  );
}

export function SearchFilter({ label }: Pick<FilterProps, 'label'>): VNode {
  const [filters, set] = useFilters();
  return (
    <input
      type="search"
      aria-label={label}
      placeholder={label}
      maxLength={200}
      value={filters.search ?? ''}
      onInput={(event) => set('search', event.currentTarget.value)}
    />
  );
}

/** For the lists that are short enough to be searched in the browser. */
export function matches(search: string | undefined, ...texts: (string | null)[]): boolean {
  const wanted = search?.trim().toLowerCase() ?? '';
  return texts.some((text) => (text ?? '').toLowerCase().includes(wanted));
}
