import type { VNode } from 'preact';
import { useLayoutEffect, useMemo, useRef } from 'preact/hooks';
import type { LogLine } from '../../../src/client/job.js';
import { withLevel } from '../../../src/client/wording.js';
import { formatClock, formatCount, formatMoment } from '../format.js';
import { Card } from '../ui/page.js';
import { plainWords } from '../words/plain-words.js';
import { MAX_LOG_LINES } from './live-job.js';

/** It keeps the newest line in view, unless the reader has scrolled up. */
export function JobLog({ lines }: { lines: LogLine[] }): VNode {
  const box = useRef<HTMLDivElement>(null);
  const follows = useRef(true);
  useLayoutEffect(() => {
    if (follows.current) box.current?.scrollTo(0, box.current.scrollHeight);
  }, [lines.at(-1)]);

  const isCut = lines.length >= MAX_LOG_LINES;
  return (
    <Card
      title="Log"
      aside={isCut && <span class="muted">The last {formatCount(MAX_LOG_LINES)} lines</span>}
    >
      <div
        ref={box}
        class="log"
        role="log"
        aria-label="Lines of the log"
        tabIndex={0}
        onScroll={({ currentTarget: { scrollTop, scrollHeight, clientHeight } }) =>
          (follows.current = scrollHeight - scrollTop - clientHeight < 20)
        }
      >
        {lines.map((line) => (
          <Line {...line} />
        ))}
      </div>
    </Card>
  );
}

function Line({ at, level, message }: LogLine): VNode {
  // A running job draws its log again several times a second.
  const [moment, clock, text] = useMemo(
    () => [formatMoment(at), formatClock(at), withLevel({ level, message: plainWords(message) })],
    [at, level, message],
  );
  return (
    <p data-level={level}>
      <time dateTime={at} title={moment}>
        {clock}
      </time>
      <span>{text}</span>
    </p>
  );
}
