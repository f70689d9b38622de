import { TenantDatabase, type Profile } from '../../tenant-data/index.js';

/** An idle client still polls its servers, and one with replaced credentials is never used again. */
const CLOSE_AFTER_IDLE_MS = 10 * 60_000;

export type Connect = (uri: string) => Promise<TenantDatabase>;

interface Connection {
  database: Promise<TenantDatabase>;
  borrowers: Set<Connect>;
  closing?: NodeJS.Timeout;
}

/**
 * The worker's MongoDB connections: one for each address, shared by the activities that need it.
 * They are lent under the default profile, and `Databases` puts the right one on each.
 */
export class Connections {
  private readonly byUri = new Map<string, Connection>();

  constructor(
    private readonly profile: Profile,
    private readonly closeAfterIdleMs = CLOSE_AFTER_IDLE_MS,
  ) {}

  /** Whatever `use` connects to stays open until it ends, however long it is paused. */
  async lend<Result>(use: (connect: Connect) => Promise<Result>): Promise<Result> {
    let hasEnded = false;
    const borrower: Connect = (uri) => {
      const connection = this.byUri.get(uri) ?? this.open(uri);
      clearTimeout(connection.closing);
      connection.borrowers.add(borrower);
      // One of several calls may still arrive after another has failed the activity.
      if (hasEnded) this.takeBackFrom(borrower);
      return connection.database;
    };
    try {
      return await use(borrower);
    } finally {
      hasEnded = true;
      this.takeBackFrom(borrower);
    }
  }

  async close(): Promise<void> {
    await Promise.all([...this.byUri.keys()].map((uri) => this.closeOne(uri)));
  }

  private open(uri: string): Connection {
    const database = TenantDatabase.connect(uri, { profile: this.profile });
    const connection = { database, borrowers: new Set<Connect>() };
    this.byUri.set(uri, connection);
    database.catch(() => this.forget(uri, connection));
    return connection;
  }

  private takeBackFrom(borrower: Connect): void {
    for (const [uri, connection] of this.byUri) {
      if (!connection.borrowers.delete(borrower) || connection.borrowers.size > 0) continue;
      connection.closing = setTimeout(() => void this.closeOne(uri), this.closeAfterIdleMs).unref();
    }
  }

  private async closeOne(uri: string): Promise<void> {
    const connection = this.byUri.get(uri)!;
    this.forget(uri, connection);
    await connection.database.then((database) => database.close()).catch(() => undefined);
  }

  private forget(uri: string, connection: Connection): void {
    clearTimeout(connection.closing);
    if (this.byUri.get(uri) === connection) this.byUri.delete(uri);
  }
}
