import type { Context } from '@temporalio/activity';

/** Stops a test worker at the start of an activity, so that a test can act at that very step. */
export class ActivityTraps {
  private traps = new Map<string, () => Promise<void>>();
  private repeats = new Set<string>();
  private releases: (() => void)[] = [];

  interceptor = (context: Context) => ({
    inbound: {
      execute: async (input, next) => {
        const trap = this.traps.get(context.info.activityType);
        this.traps.delete(context.info.activityType);
        if (trap) {
          const heartbeat = setInterval(() => context.heartbeat(), 500);
          await trap().finally(() => clearInterval(heartbeat));
        }
        if (this.repeats.delete(context.info.activityType)) await next(input);
        return next(input);
      },
    },
  });

  /** Runs `action` before the next run of the activity. If it throws, that attempt fails. */
  before(activity: string, action: () => Promise<unknown>) {
    this.traps.set(activity, async () => void (await action()));
  }

  /** Runs the activity twice the next time, as if Temporal had not heard of its first end. */
  twice(activity: string) {
    this.repeats.add(activity);
  }

  /** Resolves, with the function that lets it go on, when the activity is about to run. */
  holdBefore(activity: string): Promise<() => void> {
    return new Promise((reached) => {
      this.before(activity, () => {
        return new Promise<void>((release) => {
          this.releases.push(release);
          reached(release);
        });
      });
    });
  }

  clear() {
    this.traps.clear();
    for (const release of this.releases.splice(0)) release();
  }
}
