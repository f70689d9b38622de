// What a process has used, by the kernel's own count. Only Linux tells.
import { readFile } from 'node:fs/promises';

const TICKS_PER_SECOND = 100;
/** Counted from the field after the program's name, which may hold spaces. */
const USER_TICKS_AT = { own: 11, children: 13 };

/** Of all its threads, or of the children that have ended. */
export async function userSeconds(pid, whose = 'own') {
  const stat = await readFile(`/proc/${pid}/stat`, 'utf8').catch(() => '');
  const fields = stat.slice(stat.lastIndexOf(')') + 2).split(' ');
  return fields[USER_TICKS_AT[whose]] / TICKS_PER_SECOND;
}

/** A high-water mark, which misses no spike. */
export async function peakResidentBytes(pid) {
  const status = await readFile(`/proc/${pid}/status`, 'utf8').catch(() => '');
  const kilobytes = /^VmHWM:\s*(\d+) kB/m.exec(status)?.[1];
  return kilobytes && kilobytes * 1024;
}
