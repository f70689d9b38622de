import type { VNode } from 'preact';
import { inWords } from '../format.js';

export type Tone = 'neutral' | 'busy' | 'good' | 'warn' | 'bad';

/** A word has one colour, whether it is said of a job, a step, a tenant or a migration. */
const WORDS: Partial<Record<Tone, string[]>> = {
  busy: [
    'running',
    'provisioning',
    'expanding',
    'migrating',
    'counting',
    'contracting',
    'reversing',
  ],
  good: ['succeeded', 'active', 'finished', 'done', 'contracted', 'resolved'],
  warn: ['paused', 'awaiting_approval', 'deferred', 'frozen', 'closing'],
  bad: ['failed', 'blocked', 'stalled', 'has_errors', 'unresolved', 'verification_failed'],
};

export function toneOf(status: string): Tone {
  return (Object.keys(WORDS) as Tone[]).find((tone) => WORDS[tone]?.includes(status)) ?? 'neutral';
}

export function Status({ of }: { of: string }): VNode {
  return (
    <span class="badge" data-tone={toneOf(of)}>
      {inWords(of)}
    </span>
  );
}

interface BarProps {
  percent: number;
  status: string;
  label: string;
}

export function Bar({ percent, status, label }: BarProps): VNode {
  return (
    <div
      class="bar"
      role="progressbar"
      aria-label={label}
      aria-valuenow={Math.floor(percent)}
      data-tone={toneOf(status)}
    >
      <div style={{ width: `${percent}%` }} />
    </div>
  );
}

/** It rounds down, so that 100% means done. */
export function Meter(props: BarProps): VNode {
  return (
    <div class="meter">
      <Bar {...props} />
      <span class="number">{Math.floor(props.percent)}%</span>
    </div>
  );
}
