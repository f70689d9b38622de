import type { ComponentChildren, VNode } from 'preact';
import { Icon, type IconName } from './icon.js';
import type { Tone } from './status.js';

const ICONS: Record<Tone, IconName> = {
  neutral: 'info',
  busy: 'info',
  good: 'done',
  warn: 'warning',
  bad: 'failed',
};

interface NoticeProps {
  tone: Tone;
  title?: string;
  children?: ComponentChildren;
}

export function Notice({ tone, title, children }: NoticeProps): VNode {
  return (
    <div class="notice" data-tone={tone} role={tone === 'bad' ? 'alert' : undefined}>
      <Icon name={ICONS[tone]} />
      <div>
        {title && <strong>{title}</strong>}
        {children}
      </div>
    </div>
  );
}

export function Empty({ title, children }: { title: string; children?: ComponentChildren }): VNode {
  return (
    <div class="empty">
      <strong>{title}</strong>
      {children && <p>{children}</p>}
    </div>
  );
}
