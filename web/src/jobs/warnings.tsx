import type { VNode } from 'preact';
import type { Warning } from '../../../src/report.js';
import { Notice } from '../ui/notice.js';
import { plainWords } from '../words/plain-words.js';
import { codeName } from '../words/terms.js';

/** A warning that comes once for each collection is folded, so that it cannot bury the others. */
export function Warnings({ of: warnings }: { of: Warning[] }): VNode | null {
  if (warnings.length === 0) return null;
  const kinds = [...Map.groupBy(warnings, ({ code }) => code)];
  return (
    <Notice tone="warn">
      <ul class="warnings" aria-label="Warnings">
        {kinds
          .sort(([, a], [, b]) => a.length - b.length)
          .map(([code, alike]) => {
            const messages = alike.map(({ message }) => plainWords(message));
            return (
              <li key={code}>
                {messages.length === 1 ? (
                  <p>
                    <strong>{codeName(code)}.</strong> {messages}
                  </p>
                ) : (
                  <details>
                    <summary>
                      <strong>{codeName(code)}</strong>, {messages.length} times
                    </summary>
                    {messages.map((message) => (
                      <p>{message}</p>
                    ))}
                  </details>
                )}
              </li>
            );
          })}
      </ul>
    </Notice>
  );
}
