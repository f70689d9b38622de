import { Agent, request } from 'node:http';
import { text } from 'node:stream/consumers';

const PAGES = 500;
const MOST_IN_FLIGHT = 200;

export interface TrafficOptions {
  code: string;
  /** The application's address in each region. The first is where the tenant is looked for. */
  regions: Record<string, string>;
  perSecond: number;
  /** The path of each write, under `/tenants/CODE`. The default counts a page view. */
  pathOf?: (n: number) => string;
}

/** One tenant's users: they write at a steady rate, and follow the tenant when it has moved. */
export class Traffic {
  region: string;
  acknowledged = 0;
  refused = 0;
  /** Writes that ended in anything but a success or a 503. */
  failed = 0;
  /** From sending the last write that the old region took, to the new region's first success. */
  outageMs: number | undefined;
  // Few connections, all kept busy. A burst of new ones would make tenantflow's own call queue up.
  readonly #agent = new Agent({ keepAlive: true, maxSockets: 16, scheduling: 'fifo' });
  readonly #inFlight = new Set<Promise<void>>();
  #last: { region: string; sentAt: number } | undefined;
  #timer: NodeJS.Timeout | undefined;

  constructor(private readonly options: TrafficOptions) {
    [this.region = ''] = Object.keys(options.regions);
  }

  start(): this {
    const everyMs = 1000 / this.options.perSecond;
    const startedAt = performance.now();
    let sent = 0;
    // A late tick sends what is due, so the rate holds on a busy machine.
    this.#timer = setInterval(() => {
      for (; sent < (performance.now() - startedAt) / everyMs; sent++) {
        if (this.#inFlight.size >= MOST_IN_FLIGHT) continue;
        const write: Promise<void> = this.#write(sent)
          .catch(() => void this.failed++)
          .finally(() => this.#inFlight.delete(write));
        this.#inFlight.add(write);
      }
    }, everyMs);
    return this;
  }

  async stop(): Promise<void> {
    clearInterval(this.#timer);
    await Promise.all(this.#inFlight);
    this.#agent.destroy();
  }

  async #write(n: number): Promise<void> {
    const { code, regions, pathOf = () => `/pages/${n % PAGES}/views` } = this.options;
    const { region } = this;
    const { status, body, sentAt } = await this.#post(
      `${regions[region]}/tenants/${code}${pathOf(n)}`,
    );
    if (status === 503) {
      this.refused++;
      const { region: home } = JSON.parse(body) as { region: string };
      if (region === this.region && home in regions) this.region = home;
    } else if (status < 300) {
      this.acknowledged++;
      const last = this.#last;
      if (last && sentAt < last.sentAt) return;
      if (last && last.region !== region) this.outageMs = performance.now() - last.sentAt;
      this.#last = { region, sentAt };
    } else {
      this.failed++;
    }
  }

  #post(url: string): Promise<{ status: number; body: string; sentAt: number }> {
    let sentAt = 0;
    return new Promise((resolve, reject) => {
      request(url, { method: 'POST', agent: this.#agent }, (reply) => {
        resolve(text(reply).then((body) => ({ status: reply.statusCode ?? 500, body, sentAt })));
      })
        .on('socket', () => (sentAt = performance.now()))
        .on('error', reject)
        .end();
    });
  }
}
