import { createHash } from 'node:crypto';
import { hostname } from 'node:os';
import { resolve } from 'node:path';
import { BundleProblem, MAX_BUNDLE_BYTES, openBundle, type OpenedBundle } from './bundle.js';
import { checkOptions, type PolicyConsumerOptions } from './consumer-options.js';
import { Evaluator, type PolicyRequest } from './evaluator.js';
import { StateFolder, type Highest } from './state-folder.js';

const NOT_MODIFIED = 304;
const REPORT_TIMEOUT_MS = 3000;

export interface PolicyDecision {
  allow: boolean;
  /** The version that decided, or 0 if there is none. */
  version: number;
}

/** Holds a verified copy of one bundle, decides by it locally, and keeps it up to date. */
export class PolicyConsumer {
  readonly #options: Required<PolicyConsumerOptions>;
  readonly #folder: StateFolder;
  #active: { version: number; evaluator: Evaluator } | undefined;
  #highest: Highest | undefined;
  #isLoaded = false;
  /** Why the stored bundle could not be used, until another is. */
  #damage: BundleProblem | undefined;
  #unsaved: Buffer | undefined;
  #problem: BundleProblem | undefined;
  #polling: AbortController | undefined;
  #timer: NodeJS.Timeout | undefined;
  #round = Promise.resolve();

  constructor(options: PolicyConsumerOptions) {
    this.#options = checkOptions(options);
    this.#folder = new StateFolder(resolve(options.stateDir), options.name);
  }

  /** What went wrong in the latest round, if anything did. */
  get problem(): BundleProblem | undefined {
    return this.#problem;
  }

  /** Resolves once the stored state is loaded and one fetch was tried, however that went. */
  start(): Promise<void> {
    if (this.#polling) return this.#round;
    const { signal } = (this.#polling = new AbortController());
    const poll = (): Promise<void> =>
      (this.#round = this.#round.then(async () => {
        await this.#refresh(signal);
        if (signal.aborted) return;
        this.#timer = setTimeout(() => void poll(), this.#options.pollMs).unref();
      }));
    return poll();
  }

  /** Ends the polling. It goes on deciding by what it has. */
  stop(): Promise<void> {
    this.#polling?.abort();
    clearTimeout(this.#timer);
    this.#polling = undefined;
    return this.#round;
  }

  /** With `minVersion`, an older policy denies. */
  decide(request: PolicyRequest & { minVersion?: number }): PolicyDecision {
    if (!this.#active) return { allow: false, version: 0 };
    const { version, evaluator } = this.#active;
    const least = request?.minVersion;
    const isRecent = least === undefined || (typeof least === 'number' && least <= version);
    return { allow: isRecent && evaluator.allows(request), version };
  }

  /** It never throws. */
  async #refresh(signal: AbortSignal): Promise<void> {
    let problem: BundleProblem | undefined;
    try {
      if (!this.#isLoaded) await this.#load();
      const bytes = await this.#fetchBundle(signal);
      if (bytes) await this.#take(bytes);
    } catch (error) {
      problem = error instanceof BundleProblem ? error : unreachable(error);
    }
    // Whatever became of the fetch: a restart while the server is away needs the stored bundle most.
    await this.#save().catch((error: BundleProblem) => (problem ??= error));
    if (signal.aborted) return;
    const both = `${this.#damage?.message} ${problem?.message ?? ''}`.trim();
    this.#note(this.#damage ? new BundleProblem(this.#damage.code, both) : problem);
    await this.#report(signal);
  }

  /** While it throws, nothing is fetched, and the next round looks at the folder again. */
  async #load(): Promise<void> {
    const highest = (this.#highest = await this.#folder.readHighest());
    try {
      const bytes = await this.#folder.readBundle();
      if (bytes) await this.#take(bytes);
      else if (highest) throw new Error('It is missing.');
      if (this.#highest === highest) this.#unsaved = undefined;
    } catch (error) {
      const why = (error as Error).message;
      if (!highest) throw this.#folder.beyondRepair(`Its bundle is of no use. ${why}`);
      this.#damage = this.#folder.damagedBundle(why, highest);
    }
    this.#isLoaded = true;
  }

  async #take(bytes: Buffer): Promise<void> {
    const bundle = await openBundle(bytes, this.#options);
    const { version, digest, policy } = bundle;
    refuseStepBack(bundle, this.#highest);
    if (version === this.#active?.version) return;
    if (version !== this.#highest?.version) this.#highest = { version, digest };
    this.#active = { version, evaluator: new Evaluator(policy) };
    this.#unsaved = bytes;
    this.#damage = undefined;
  }

  /** A full disk must not hold back a version that revokes something, so it is used regardless. */
  async #save(): Promise<void> {
    if (!this.#unsaved || !this.#highest) return;
    await this.#folder.write(this.#unsaved, this.#highest).catch((error: Error) => {
      const message = `The bundle is in use, but a restart would lose it (${error.message}).`;
      throw new BundleProblem('state_not_saved', message);
    });
    this.#unsaved = undefined;
  }

  async #fetchBundle(signal: AbortSignal): Promise<Buffer | undefined> {
    const { name, timeoutMs } = this.#options;
    const headers = this.#active && { 'if-none-match': `"${this.#active.version}"` };
    const path = `/policy-bundles/${name}/bundle.tar.gz`;
    return this.#call(path, { headers, signal }, timeoutMs, async ({ status, body }) => {
      if (status === NOT_MODIFIED && headers) return undefined;
      if (status !== 200 || !body) {
        const hint = status === 404 ? 'Has this name been released?' : 'Check "url" and "token".';
        throw new BundleProblem('fetch_failed', `The server answered ${status}. ${hint}`);
      }
      const chunks: Uint8Array[] = [];
      let size = 0;
      for await (const chunk of body as AsyncIterable<Uint8Array>) {
        if ((size += chunk.length) > MAX_BUNDLE_BYTES) {
          throw new BundleProblem('bundle_too_large', `It has over ${MAX_BUNDLE_BYTES} bytes.`);
        }
        chunks.push(chunk);
      }
      return Buffer.concat(chunks);
    });
  }

  /** In OPA's format. A report that is lost is made good by the next. */
  async #report(signal: AbortSignal): Promise<void> {
    const { name, stateDir, timeoutMs } = this.#options;
    // The same after a restart, so that the API's list does not fill up with past lives.
    const folder = createHash('sha256').update(resolve(stateDir)).digest('hex').slice(0, 8);
    const { code, message } = this.#problem ?? {};
    const status = { name, active_revision: this.#active?.version.toString(), code, message };
    const labels = { id: `${hostname()}-${folder}`, agent: 'PolicyConsumer' };
    const body = JSON.stringify({ labels, bundles: { [name]: status } });
    const call = { method: 'POST', headers: { 'content-type': 'application/json' }, body, signal };
    const patience = Math.min(timeoutMs, REPORT_TIMEOUT_MS);
    await this.#call('/policy-status', call, patience, () => Promise.resolve()).catch(() => {});
  }

  /** The time limit covers the body too. Whatever `read` leaves of it is dropped. */
  async #call<Result>(
    path: string,
    call: { method?: string; headers?: object; body?: string; signal: AbortSignal },
    timeoutMs: number,
    read: (reply: Response) => Promise<Result>,
  ): Promise<Result> {
    call.signal.throwIfAborted();
    const { url, token } = this.#options;
    const ending = new AbortController();
    const end = (): void => ending.abort(new Error(`no whole reply in ${timeoutMs} ms`));
    const timer = setTimeout(end, timeoutMs);
    call.signal.addEventListener('abort', end);
    try {
      const headers = { ...call.headers, authorization: `Bearer ${token}` };
      const request = { ...call, headers, signal: ending.signal, redirect: 'manual' } as const;
      return await read(await fetch(url + path, request));
    } finally {
      clearTimeout(timer);
      call.signal.removeEventListener('abort', end);
      end();
    }
  }

  #note(problem: BundleProblem | undefined): void {
    const isNew = problem?.message !== this.#problem?.message;
    this.#problem = problem;
    try {
      if (problem && isNew) this.#options.onProblem(problem);
    } catch {
      // The application's own fault must not end the polling.
    }
  }
}

function refuseStepBack({ version, digest }: OpenedBundle, highest: Highest | undefined): void {
  if (!highest || version > highest.version) return;
  if (version < highest.version) {
    const message = `It is version ${version}, and this consumer has had ${highest.version}.`;
    throw new BundleProblem('older_version', message);
  }
  if (digest !== highest.digest) {
    const message = `It differs from the version ${version} that this consumer has had.`;
    throw new BundleProblem('version_changed', message);
  }
}

function unreachable(error: unknown): BundleProblem {
  const { message, cause } = error as Error & { cause?: { code?: string } };
  return new BundleProblem('fetch_failed', `No bundle was fetched (${cause?.code ?? message}).`);
}
