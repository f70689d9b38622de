import type { Client, Connection } from '@temporalio/client';

const KEYWORD_TYPE = 2;
const LOOK_AGAIN_MS = 1000;

/**
 * Search attributes that are used together or not at all. A workflow that set one which its
 * namespace lacks would stall, so jobs run without them until someone adds them.
 */
export class AttributeGroup {
  private isFound = false;
  private lookedAt = 0;

  constructor(
    readonly names: string[],
    private readonly client: Client,
    private readonly promptly: (call: () => Promise<unknown>) => Promise<unknown>,
  ) {}

  async exists(): Promise<boolean> {
    if (!this.isFound && Date.now() - this.lookedAt > LOOK_AGAIN_MS) {
      this.lookedAt = Date.now();
      await this.look();
    }
    return this.isFound;
  }

  /** Gives whether the namespace has them now. */
  async register(): Promise<boolean> {
    if (await this.look()) return true;
    await this.succeeds(() =>
      (this.client.connection as Connection).operatorService.addSearchAttributes({
        namespace: this.client.options.namespace,
        searchAttributes: Object.fromEntries(this.names.map((name) => [name, KEYWORD_TYPE])),
      }),
    );
    return this.look();
  }

  /** A query shows whether they exist even where, as in Temporal Cloud, we may not add them. */
  private async look(): Promise<boolean> {
    const query = this.names.map((name) => `${name}="-"`).join(' AND ');
    if (await this.succeeds(() => this.client.workflow.count(query))) this.isFound = true;
    return this.isFound;
  }

  private succeeds(call: () => Promise<unknown>): Promise<boolean> {
    return this.promptly(call).then(
      () => true,
      () => false,
    );
  }
}
