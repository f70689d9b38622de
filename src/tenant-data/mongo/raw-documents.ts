// Sends documents as the bytes that they are. This rests on the driver's internals, which is why
// its version is pinned.
import type { Socket } from 'node:net';
import type { Document } from 'mongodb';
// @ts-expect-error The driver publishes no types for it.
import * as commands from 'mongodb/lib/cmap/commands.js';
// @ts-expect-error The same.
import * as connections from 'mongodb/lib/cmap/connection.js';
import { totalBytes } from '../../bson/batches.js';
import { adjoiningRuns } from '../../bson/split.js';

interface Request {
  command?: Document;
  /** The message in pieces. The first begins with the length of the whole. */
  toBin(): Buffer[];
}

interface Sequence {
  field: string;
  chunks: Buffer[];
  push(document: Document, bytes: Buffer): number;
}

interface DriverConnection {
  socket: Socket;
  writeCommand(request: Request, options: { agreedCompressor: string }): Promise<void>;
}

const { DocumentSequence } = commands as { DocumentSequence: new (field: string) => Sequence };
const { Connection } = connections as { Connection: new () => DriverConnection };
const NOT_DECODED = {};

/** The value of a command's `field`. The documents must not change until the command has ended. */
export class RawDocuments extends DocumentSequence {
  constructor(field: string, documents: readonly Buffer[]) {
    super(field);
    for (const run of adjoiningRuns(documents)) this.push(NOT_DECODED, run);
  }
}

/** Hands `RawDocuments` to the socket as they are. The driver would copy them three times. */
export class DirectConnection extends Connection {
  override async writeCommand(
    request: Request,
    options: { agreedCompressor: string },
  ): Promise<void> {
    const raw = Object.values(request.command ?? {}).find((value) => value instanceof RawDocuments);
    if (!raw || options.agreedCompressor !== 'none') return super.writeCommand(request, options);

    delete request.command![raw.field];
    const head = Buffer.concat(request.toBin());
    head.writeInt32LE(head.length + totalBytes(raw.chunks));
    // The wait for the reply is the back-pressure, and also what notices a broken socket.
    this.socket.cork();
    for (const piece of [head, ...raw.chunks]) this.socket.write(piece);
    this.socket.uncork();
  }
}
