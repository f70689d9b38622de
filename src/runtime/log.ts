import { pino, stdTimeFunctions, type Logger } from 'pino';
import type { Settings } from './settings.js';

export type { Logger };

/** JSON lines on stderr, which leaves stdout to the commands. */
export function createLogger(name: string, settings: Pick<Settings, 'logLevel'>): Logger {
  const readable = {
    timestamp: stdTimeFunctions.isoTime,
    formatters: { level: (level: string) => ({ level }) },
  };
  return pino({ name, level: settings.logLevel, ...readable }, process.stderr);
}

/** Where an unforeseen error arose, without its message, which may quote a document or an address. */
export function traceOf(error: unknown): { kind: string; code?: unknown; frames: string[] } {
  const { name, code, stack } = Object(error) as { name?: string; code?: unknown; stack?: string };
  const frames = (stack ?? '').split('\n').filter((line) => /^\s+at /.test(line));
  return { kind: name ?? 'Error', code, frames: frames.map((line) => line.trim()) };
}
