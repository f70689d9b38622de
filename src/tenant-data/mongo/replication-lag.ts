import type { Db } from 'mongodb';
import { serverCode } from './retries.js';

export interface Member {
  stateStr: string;
  optimeDate?: Date;
  name?: string;
}

/**
 * How far the slowest secondary is behind, in milliseconds. Undefined where the server will not
 * say: a standalone server, a router, or a user without the role clusterMonitor.
 */
export async function replicationLagMs(db: Db): Promise<number | undefined> {
  const admin = db.admin();
  try {
    const status = await admin.command({ replSetGetStatus: 1 });
    const { config } = (await admin.command({ replSetGetConfig: 1 })) as {
      config: { members: { host: string; secondaryDelaySecs?: unknown }[] };
    };
    // A member that is delayed on purpose would otherwise look like lag for ever.
    const delayed = config.members.filter((member) => Number(member.secondaryDelaySecs) > 0);
    const members = status.members as Member[];
    return lagAmong(members.filter(({ name }) => !delayed.some(({ host }) => host === name)));
  } catch (error) {
    if (serverCode(error) === undefined) throw error;
    return undefined;
  }
}

export function lagAmong(members: Member[]): number {
  const timesOf = (state: string): number[] =>
    members.flatMap((member) => (member.stateStr === state && member.optimeDate?.getTime()) || []);
  const [primary = 0] = timesOf('PRIMARY');
  return Math.max(0, ...timesOf('SECONDARY').map((time) => primary - time));
}
