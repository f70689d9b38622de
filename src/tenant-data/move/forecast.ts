import type { RawValue } from '../../bson/walker.js';
import { Judge, type Holders } from '../ownership/judge.js';
import type { IdPath } from '../ownership/links.js';
import { isOwn, isRemoved, standingAmong, type Verdict } from '../ownership/verdict.js';
import type { MoveDatabases } from './databases.js';

/** Judges as the target will, once the tenant's parents have arrived there. */
export class Forecast extends Judge {
  constructor(private readonly databases: MoveDatabases) {
    const { ownership, collections } = databases.target.judgeFor();
    super(ownership, collections, { keepsNobody: true });
  }

  get plain(): Judge {
    return this;
  }

  async holdersOf(place: IdPath, ids: readonly RawValue[]): Promise<Holders> {
    const { source, target, inTarget } = this.databases;
    const [coming, present] = await Promise.all([
      source.judgeFor().holdersOf(place, ids),
      target.judgeFor(inTarget).holdersOf(place, ids),
    ]);
    const holders: Holders = new Map();
    for (const name of new Set([...coming.keys(), ...present.keys()])) {
      const isComing = coming.get(name)?.some(isOwn) ?? false;
      const staying = (present.get(name) ?? []).filter((one) => !isRemoved(one));
      holders.set(name, [this.merged(isComing, staying)]);
    }
    return holders;
  }

  private merged(isComing: boolean, staying: readonly Verdict[]): Verdict {
    const { code } = this.ownership;
    const others = new Set(staying.flatMap(({ owners }) => owners).filter((one) => one !== code));
    const owners = [...(isComing ? [code] : []), ...others];
    return { standing: standingAmong(owners, code), owners, by: 'key', isKept: staying.length > 0 };
  }
}
