const KEY = 'tenantflow.theme';
const root = document.documentElement;

export function applySavedTheme(): void {
  root.dataset.theme = localStorage.getItem(KEY) ?? 'system';
}

/** Switching back to what the system has makes the console follow the system again. */
export function switchTheme(): void {
  const opposite = matchMedia('(prefers-color-scheme: dark)').matches ? 'light' : 'dark';
  localStorage.setItem(KEY, root.dataset.theme === opposite ? 'system' : opposite);
  applySavedTheme();
}
