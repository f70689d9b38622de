import { useEffect, useMemo, useRef, useState } from 'preact/hooks';

export interface Task {
  busy: boolean;
  error: unknown;
  /** Does nothing while an earlier run is under way. The signal fires if the user leaves. */
  run: (work: (signal: AbortSignal) => Promise<unknown>) => void;
}

/** Something that the user asks for, with its wait and its failure. */
export function useTask(): Task {
  const [state, setState] = useState<Omit<Task, 'run'>>({ busy: false, error: undefined });
  // The state changes only at the next drawing, which a double click can beat.
  const running = useRef(false);
  const leaving = useMemo(() => new AbortController(), []);
  useEffect(() => () => leaving.abort(), []);

  const end = (error?: unknown): void => {
    running.current = false;
    setState({ busy: false, error });
  };
  const run: Task['run'] = (work) => {
    if (running.current) return;
    running.current = true;
    setState({ busy: true, error: undefined });
    work(leaving.signal).then(() => end(), end);
  };
  return { ...state, run };
}
