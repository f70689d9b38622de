import { randomInt } from 'node:crypto';
import { Refusal } from '../../runtime/errors.js';
import type { Traffic } from '../definition.js';

export const SAMPLE_SIZE = 1000;

/** Reads and writes spread over a sample of the records. The writes change no value. */
export function trafficOver<Key>(
  sample: Key[],
  read: (key: Key) => Promise<unknown>,
  write: (key: Key) => Promise<unknown>,
): Traffic {
  if (sample.length === 0) {
    throw new Refusal(
      'nothing_to_rehearse',
      'The copy holds no such data, so it would prove nothing.',
    );
  }
  const any = (): Key => sample[randomInt(sample.length)] as Key;
  return { read: () => read(any()), write: () => write(any()) };
}
