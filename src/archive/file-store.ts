/**
 * Named files that every worker can reach: a directory, or a bucket. Names are relative paths
 * with `/`, made by us and never by users.
 */
export interface FileStore {
  /** The file appears, whole and durable, only when this resolves. A failure leaves nothing. */
  write(name: string, content: AsyncIterable<Buffer>, options?: WriteOptions): Promise<void>;
  /** Reads from `start` up to but not including `end`. The caller owns each chunk. */
  read(name: string, range?: { start: number; end?: number }): AsyncIterable<Buffer>;
  /** The size in bytes, or `undefined` if there is no such file. */
  size(name: string): Promise<number | undefined>;
  /** The names of the files directly in this folder, with any that a dead writer left half done. */
  list(): Promise<string[]>;
  /** Removes a file, or a folder with all that is under it. Nothing there is not an error. */
  remove(name: string): Promise<void>;
  /** The same store, seen from a folder inside it. */
  folder(name: string): FileStore;
  /** What its operator should be told at start, if anything. */
  warning?(): Promise<string | undefined>;
}

export interface WriteOptions {
  /** The file is checked on reading and can be made again, so it need not survive a power cut. */
  scratch?: boolean;
}
