import type { Node } from 'libpg-query';
import { longLocks } from './locks.js';
import { Made } from './made.js';
import { ERRORS, type Breach } from './rules.js';
import { breaksRunningCode } from './running-code.js';
import { Session } from './session.js';
import { Statements } from './statements.js';

export type Severity = 'error' | 'warning';

/** Puts a file's statements, in order, before every rule. */
export class Judge {
  private readonly trusting = new Statements({ wary: false });
  private readonly wary = new Statements({ wary: true });
  private readonly made = new Made(this.wary);
  readonly session = new Session(this.made);

  judge(node: Node): (Breach & { severity: Severity })[] {
    // What is wrong only if CREATE TABLE IF NOT EXISTS found its table is a warning.
    const errors = this.trusting.judge(node).filter(({ rule }) => rule in ERRORS);
    const isError = ({ rule, subject }: Breach): boolean =>
      errors.some((error) => error.rule === rule && error.subject === subject);
    const ofSession = this.session.judge(node);
    const doubts = this.wary.judge(node).filter((breach) => !isError(breach));
    this.made.note(node);
    const warnings = [
      ...doubts,
      ...longLocks(node, this.made),
      ...breaksRunningCode(node, this.made),
      ...ofSession,
    ];
    return [
      ...errors.map((breach) => ({ ...breach, severity: 'error' as const })),
      ...warnings.map((breach) => ({ ...breach, severity: 'warning' as const })),
    ];
  }
}
