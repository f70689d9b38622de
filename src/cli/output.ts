import { Failure, fullMessageOf, Refusal } from '../runtime/errors.js';
import { printable, printableJson } from '../terminal/text.js';
import { EXIT, outliveReaders, type Host } from './host.js';

/** Results go to stdout, and all else to stderr. With `--json`, stdout holds one JSON value. */
export class Output {
  constructor(
    readonly host: Host,
    readonly isJson: boolean,
  ) {
    outliveReaders(host);
  }

  /** `inWords` must give printable text. */
  result(value: unknown, inWords: () => string): void {
    const text = this.isJson ? printableJson(value) : inWords();
    if (text) this.host.stdout.write(`${text}\n`);
  }

  note(message: string): void {
    this.host.stderr.write(`${printable(message)}\n`);
  }

  fail(error: unknown): void {
    const isRefusal = error instanceof Refusal;
    const code = error instanceof Failure ? error.code : 'unexpected';
    const message = fullMessageOf(error);
    this.note(`${isRefusal ? 'Refused' : 'Failed'} (${code}): ${message}`);
    this.result({ error: { code, message } }, () => '');
    this.host.exitCode = isRefusal ? EXIT.refused : EXIT.failed;
  }
}
