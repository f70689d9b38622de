import { isIPv4, isIPv6 } from 'node:net';

const WINDOW_MS = 60_000;
export const MAX_ADDRESSES = 10_000;

/** Counts each address's failures in the minute from its first. The oldest address gives way. */
export class FailedSignIns {
  private readonly windows = new Map<string, { endsAt: number; failures: number }>();

  constructor(
    private readonly limit: number,
    private readonly now: () => number = () => performance.now(),
  ) {}

  record(address: string): void {
    const key = networkOf(address);
    const open = this.windows.get(key);
    if (open && open.endsAt > this.now()) return void open.failures++;
    // Added afresh, so that the map stays in order of age.
    this.windows.delete(key);
    this.windows.set(key, { endsAt: this.now() + WINDOW_MS, failures: 1 });
    const [oldest = ''] = this.windows.keys();
    if (this.windows.size > MAX_ADDRESSES) this.windows.delete(oldest);
  }

  /** It is 0 while the address is within its limit. */
  secondsToWait(address: string): number {
    const window = this.windows.get(networkOf(address));
    if (!window || window.failures < this.limit) return 0;
    return Math.max(0, Math.ceil((window.endsAt - this.now()) / 1000));
  }
}

/** One machine has a whole /64 of IPv6. What a proxy forwards may be no address at all. */
function networkOf(address: string): string {
  const plain = address.replace(/^::ffff:(?=\d+\.)/i, '').replace(/^([\d.]+):\d+$/, '$1');
  if (isIPv4(plain)) return plain;
  if (!isIPv6(plain)) return 'unknown';
  const [head = [], tail = []] = plain.split('::').map((half) => half.split(':').filter(Boolean));
  const groups = [...head, ...Array<string>(8 - head.length - tail.length).fill('0'), ...tail];
  return groups
    .slice(0, 4)
    .map((group) => parseInt(group, 16))
    .join(':');
}
