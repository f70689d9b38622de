// The one way in which the console reads from the API.
import { useEffect, useState, type Inputs } from 'preact/hooks';
import { TenantflowError } from '../../../src/client/rest.js';

const POLL_MS = 2000;
const RETRY_MS = 3000;
const changes = new EventTarget();

export interface Resource<Data> {
  /** It outlives an error, so that a page stays readable while the API is away. */
  data?: Data;
  error?: unknown;
}

/** A loader that follows a stream hands over each state with `show`. */
type Loader<Data> = (call: { signal: AbortSignal }, show: (data: Data) => void) => Promise<Data>;

interface Options {
  /** The rest between two loads. With `null`, it is loaded again only by `reloadAll`. */
  everyMs?: number | null;
  /** Once it has been loaded, it is never loaded again. */
  fixed?: boolean;
}

/** For after a change, so that no page waits for its next poll to show it. */
export function reloadAll(): void {
  changes.dispatchEvent(new Event('reload'));
}

/** Loads and polls. It rests while the tab is hidden, and outlasts an API that is away. */
export function useResource<Data>(
  load: Loader<Data>,
  inputs: Inputs,
  { everyMs = POLL_MS, fixed = false }: Options = {},
): Resource<Data> {
  const key = JSON.stringify(inputs);
  const [state, setState] = useState<Resource<Data> & { key: string }>({ key });

  useEffect(() => {
    let round = new AbortController();
    let timer: number | undefined;
    const stop = (): void => {
      round.abort();
      clearTimeout(timer);
    };
    const start = (): void => {
      stop();
      // Browsers allow six connections to a host, which the streams of hidden tabs would use up.
      if (document.hidden) return;
      round = new AbortController();
      void loadOnce(round.signal);
    };
    const loadOnce = async (signal: AbortSignal): Promise<void> => {
      const show = (data: Data): void => void (signal.aborted || setState({ key, data }));
      let restMs = everyMs;
      try {
        show(await load({ signal }, show));
        if (fixed && !signal.aborted) listening.abort();
      } catch (error) {
        if (signal.aborted) return;
        setState((before) => ({ ...(before.key === key && before), key, error }));
        restMs = mayPass(error) ? RETRY_MS : null;
      }
      if (restMs !== null && !signal.aborted) timer = window.setTimeout(start, restMs);
    };

    const listening = new AbortController();
    changes.addEventListener('reload', start, { signal: listening.signal });
    document.addEventListener('visibilitychange', start, { signal: listening.signal });
    start();
    return () => {
      listening.abort();
      stop();
    };
  }, [key]);

  // What other inputs gave stays until the answer comes, so that a search does not flicker.
  return state;
}

export function mayPass(error: unknown): boolean {
  return error instanceof TenantflowError && (error.isTransient || error.status >= 500);
}
