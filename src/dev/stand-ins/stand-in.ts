import { once } from 'node:events';
import { createServer, type IncomingHttpHeaders, type IncomingMessage } from 'node:http';
import type { AddressInfo } from 'node:net';
import { text } from 'node:stream/consumers';
import { choosePort, LOOPBACK } from '../servers/ports.js';

const MAX_CALLS_KEPT = 10_000;

export interface Call {
  path: string;
  headers: IncomingHttpHeaders;
  /** The fields of the JSON or the form that was sent. */
  body: Record<string, unknown>;
  /** What it was answered, once it has been. */
  status?: number;
}

export interface Answer {
  status: number;
  headers?: Record<string, string>;
  /** Text is sent as it is, and anything else as JSON. */
  body?: unknown;
}

export interface Steering {
  /** How many calls to treat so: 1 unless given, and may be `Infinity`. */
  times?: number;
  /** Which calls to treat so: any, unless given. */
  when?: (call: Call) => boolean;
}

export interface Hold {
  /** Resolves with the first call that is held. */
  reached: Promise<Call>;
  /** Lets the held calls go on, or fails them with a status, and holds no more. */
  release(status?: number): void;
}

interface Rule extends Required<Steering> {
  apply(call: Call): Promise<Answer | undefined>;
}

/**
 * A stand-in for a service that cannot run here: an HTTP server on the loopback address that
 * records its calls, and can be told to fail or hold the next ones.
 */
export abstract class StandIn {
  readonly calls: Call[] = [];
  port = 0;
  #rules: Rule[] = [];
  readonly #server = createServer((request, response) => {
    void this.#serve(request)
      .catch((): Answer => ({ status: 400, body: { message: 'The request is malformed.' } }))
      .then(({ status, headers, body = {} }) => {
        const isText = typeof body === 'string';
        const type = isText ? 'text/html' : 'application/json';
        response.writeHead(status, { 'content-type': type, 'x-stand-in': 'true', ...headers });
        response.end(isText ? body : JSON.stringify(body));
      });
  });

  protected abstract readonly standsInFor: string;
  protected abstract answer(call: Call): Answer;

  get url(): string {
    return `http://${LOOPBACK}:${this.port}`;
  }

  /** Listens on the given port if that is free, else on any. */
  async start(port = 0): Promise<this> {
    // Only clients close idle connections, so that no call meets one that is closing.
    this.#server.keepAliveTimeout = 0;
    await once(this.#server.listen(port && (await choosePort(port)), LOOPBACK), 'listening');
    this.port = (this.#server.address() as AddressInfo).port;
    return this;
  }

  async stop(): Promise<void> {
    const closed = new Promise((resolve) => this.#server.close(resolve));
    this.#server.closeAllConnections();
    await closed;
  }

  /** Answers the next calls with this status or reply, without acting on them. */
  failNext(answer: number | Answer, steering: Steering = {}): void {
    const reply = typeof answer === 'number' ? { status: answer } : answer;
    this.#steer(steering, () => Promise.resolve(reply));
  }

  /** Leaves the next calls unanswered until they are released. */
  holdNext(steering: Steering = {}): Hold {
    let arrive: (call: Call) => void;
    let open: (answer: Answer | undefined) => void;
    const reached = new Promise<Call>((resolve) => (arrive = resolve));
    const opened = new Promise<Answer | undefined>((resolve) => (open = resolve));
    const rule = this.#steer(steering, (call) => {
      arrive(call);
      return opened;
    });
    const release = (status?: number): void => {
      rule.times = 0;
      open(status ? { status } : undefined);
    };
    return { reached, release };
  }

  /** Forgets the failures and holds that have not been used yet. */
  recover(): void {
    this.#rules = [];
  }

  #steer({ times = 1, when = () => true }: Steering, apply: Rule['apply']): Rule {
    const rule = { times, when, apply };
    this.#rules.push(rule);
    return rule;
  }

  async #serve(request: IncomingMessage): Promise<Answer> {
    if (request.method !== 'POST') {
      return { status: 405, body: `This is tenantflow's stand-in for ${this.standsInFor}.` };
    }
    const { url: path = '', headers } = request;
    const sent = await text(request);
    const body = headers['content-type']?.includes('json')
      ? (JSON.parse(sent) as Call['body'])
      : Object.fromEntries(new URLSearchParams(sent));
    const call: Call = { path, headers, body };
    if (this.calls.push(call) > MAX_CALLS_KEPT) this.calls.shift();

    const rule = this.#rules.find(({ times, when }) => times > 0 && when(call));
    if (rule) rule.times -= 1;
    const answer = (await rule?.apply(call)) ?? this.answer(call);
    call.status = answer.status;
    return answer;
  }
}
