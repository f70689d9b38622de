import type { ClientSession, Db, Document, MongoClient } from 'mongodb';
// Internal to the driver, which is why its version is pinned.
// @ts-expect-error The driver publishes no types for it.
import * as execution from 'mongodb/lib/operations/execute_operation.js';
// @ts-expect-error The same.
import * as operations from 'mongodb/lib/operations/operation.js';
// @ts-expect-error The same.
import * as commands from 'mongodb/lib/operations/run_command.js';

interface Operation {
  /** Set by the driver once it has chosen one. */
  server?: unknown;
  hasAspect(aspect: symbol): boolean;
}

const { executeOperation } = execution as {
  executeOperation: (client: MongoClient, operation: Operation) => Promise<Document>;
};
const { Aspect } = operations as { Aspect: { MUST_SELECT_SAME_SERVER: symbol } };
const { RunCommandOperation } = commands as {
  RunCommandOperation: new (namespace: unknown, command: Document, options: object) => Operation;
};

class FollowingCommand extends RunCommandOperation {
  override hasAspect(aspect: symbol): boolean {
    return aspect === Aspect.MUST_SELECT_SAME_SERVER || super.hasAspect(aspect);
  }
}

/**
 * Commands that all go to the server which took the first. A cursor lives on one router, and
 * `db.command` chooses among the routers anew each time. Documents in the replies stay bytes.
 */
export class SameServer {
  private server: unknown;

  constructor(
    private readonly db: Db,
    private readonly session: ClientSession,
  ) {}

  async send(command: Document, signal?: AbortSignal): Promise<Document> {
    const { db, session, server } = this;
    const options = { session, signal, raw: true, timeoutMS: db.timeoutMS };
    // Elsewhere there is one server to choose, and the driver's public way will do.
    if (!hasRouters(db)) return db.command(command, options);
    const { namespace } = (db as unknown as { s: { namespace: unknown } }).s;
    const Kind = server ? FollowingCommand : RunCommandOperation;
    const operation = Object.assign(new Kind(namespace, command, options), { server });
    const reply = await executeOperation(db.client, operation);
    this.server = operation.server;
    return reply;
  }
}

export function hasRouters({ client }: Db): boolean {
  const { topology } = client as unknown as { topology?: { description: { type: string } } };
  return topology?.description.type === 'Sharded';
}
