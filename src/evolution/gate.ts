import type { MigrationDescription, VersionCheck } from '../client/evolution.js';
import { isBelow } from './versions.js';

export interface Standing {
  definition: MigrationDescription;
  /** Some data is, or may be, still in the old shape. */
  unfinished: boolean;
  /** Some data is, or may be, in the new shape. */
  begun: boolean;
  /** The old shape is gone, or going. */
  contracted: boolean;
  /** What a fresh count has to add to the reason for a block. */
  findings?: string[];
}

export function gate(standings: Standing[], to: string): VersionCheck {
  const blockers = standings.flatMap((standing) =>
    barriersOf(standing)
      .filter(({ blocks, version }) => isBelow(to, version) === (blocks === 'downgrade'))
      .map(({ blocks, reason }) => {
        const { id, team } = standing.definition;
        return { id, team, blocks, reason: [reason, ...(standing.findings ?? [])].join(' ') };
      }),
  );
  return { to, allowed: blockers.length === 0, blockers };
}

/** The versions that the application may not reach, or go below, while the data is as it is. */
export function barriersOf({ definition, unfinished, begun, contracted }: Standing): {
  blocks: 'upgrade' | 'downgrade';
  version: string;
  reason: string;
}[] {
  const { id, introduced, deprecated, nonDestructive } = definition;
  const barriers: ReturnType<typeof barriersOf> = [];
  if (deprecated !== null && unfinished) {
    const reason = `${id} is unfinished. It must reach 100% before an upgrade to ${deprecated} or later.`;
    barriers.push({ blocks: 'upgrade', version: deprecated, reason });
  }
  if (contracted) {
    const reason = `${id} has removed the old shape, which versions below ${introduced} need.`;
    barriers.push({ blocks: 'downgrade', version: introduced, reason });
  } else if (begun && !nonDestructive) {
    const reason = `${id} is destructive. It must be reversed to 0% before a downgrade below ${introduced}.`;
    barriers.push({ blocks: 'downgrade', version: introduced, reason });
  } else if (begun && definition.kind === 'change') {
    // Older code would update only the old shape, and contract would then keep the stale new one.
    const reason = `${id} has begun to fill its new shape. It must be reversed before a downgrade below ${introduced}.`;
    barriers.push({ blocks: 'downgrade', version: introduced, reason });
  }
  return barriers;
}
