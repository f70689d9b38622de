// The handles that a migration gets. They note the work that it begins, since the driver runs a
// cursor only when it is read, and a forgotten `await` lets a migration return before its writes.
// They also pass the session: the driver joins a transaction only where it is given one, and a
// write outside would be repeated by the next run.
import { setImmediate as nextTurn } from 'node:timers/promises';
import { types } from 'node:util';
import {
  AbstractCursor,
  Admin,
  AggregationCursor,
  ClientSession,
  Collection,
  Db,
  MongoClient,
  OrderedBulkOperation,
  UnorderedBulkOperation,
} from 'mongodb';
import { joinSession } from './in-session.js';

const HANDLES = [MongoClient, Db, Collection, Admin, AbstractCursor];
const BULKS = [OrderedBulkOperation, UnorderedBulkOperation];
const isAny = (value: unknown, kinds: { prototype: object }[]): boolean =>
  kinds.some(({ prototype }) => Object.prototype.isPrototypeOf.call(prototype, value as object));

export class Watch {
  readonly client: MongoClient;
  private readonly running = new Map<Promise<unknown>, string>();
  /** Cursors and bulk operations that do their work only when they are asked to. */
  private readonly unrun = new Set<object>();
  private readonly sessions = new Set<ClientSession>();
  private readonly handles = new WeakMap<object, object>();

  /** `onError` hears of each call that fails, also if the migration catches that. */
  constructor(
    client: MongoClient,
    private readonly session?: ClientSession,
    private readonly onError?: (error: unknown) => void,
  ) {
    this.client = this.watched(client) as MongoClient;
  }

  /** What is wrong, if the migration has returned this with work still to do. */
  unfinished(returned: unknown): string | undefined {
    const [call] = this.running.values();
    if (call)
      return `It returned while its ${call} was still running. Await every call, also inside forEach.`;
    for (const each of [returned].flat()) {
      if (each instanceof AbstractCursor && !each.closed) {
        return 'It returned a cursor, which does nothing until it is read. End it with .toArray().';
      }
      if (typeof each === 'function' || types.isGeneratorObject(each)) {
        return 'It returned a function or a generator, which nothing runs. Do the work in the migration itself.';
      }
      if (types.isPromise(each)) return 'It returned a list of promises. Pass them to Promise.all.';
    }
    for (const each of this.unrun) {
      if (!(each instanceof AbstractCursor)) {
        if ((each as OrderedBulkOperation).length === 0) continue;
        return 'It built a bulk operation that never ran. Await its .execute().';
      }
      if (each instanceof AggregationCursor && !writes(each)) continue;
      return 'It made a cursor that never ran, such as an aggregate with $merge or $out. Await its .toArray().';
    }
    if ([...this.sessions].some((session) => session.inTransaction())) {
      return 'It left a transaction of its own open. Await its commit.';
    }
    return undefined;
  }

  /** Waits for the calls in flight, and for those that they lead to. */
  async settle(): Promise<void> {
    do {
      await Promise.allSettled(this.running.keys());
      await nextTurn();
    } while (this.running.size > 0);
  }

  private watched(value: unknown): unknown {
    if (value instanceof ClientSession && value !== this.session) {
      this.sessions.add(value.once('ended', () => this.sessions.delete(value)));
    }
    if (Array.isArray(value) && value[0] instanceof Collection) {
      return value.map((each) => this.watched(each));
    }
    const isBulk = isAny(value, BULKS);
    if (!isBulk && !isAny(value, HANDLES)) return value;
    const target = value as object;
    const known = this.handles.get(target);
    if (known) return known;
    if (isBulk || value instanceof AggregationCursor) {
      this.unrun.add(target);
    }
    const handle = this.handleOf(target);
    this.handles.set(target, handle).set(handle, handle);
    return handle;
  }

  private handleOf(target: object): object {
    return new Proxy(target, {
      get: (_, name) => {
        const member: unknown = Reflect.get(target, name);
        if (name === 'client' || name === 'db') {
          if (typeof member !== 'function') return this.watched(member);
        }
        if (typeof member !== 'function' || name === 'constructor') return member;
        return (...args: unknown[]): unknown => {
          if (this.session) joinSession(target, name, args, this.session);
          return this.note(target, name, member.apply(target, args));
        };
      },
    });
  }

  private note(target: object, name: string | symbol, result: unknown): unknown {
    const isPromise = types.isPromise(result);
    if (isPromise || name === 'stream' || name === Symbol.asyncIterator) this.unrun.delete(target);
    if (name === 'map' && target instanceof AbstractCursor && !target.id) this.unrun.add(target);
    if (name === 'runCursorCommand') this.unrun.add(result as object);
    if (name === Symbol.asyncIterator) return this.handleOf(result as object);
    if (!isPromise) return this.watched(result);
    // A new promise, so that a failure that the migration does not handle is still an unhandled one.
    this.running.set(result, `${String(name)}()`);
    return result.then(
      (value) => {
        this.running.delete(result);
        return this.watched(value);
      },
      (error: unknown) => {
        this.running.delete(result);
        this.onError?.(error);
        throw error;
      },
    );
  }
}

function writes({ pipeline }: AggregationCursor): boolean {
  return pipeline.some((stage) => '$merge' in stage || '$out' in stage);
}
