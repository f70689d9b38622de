/** One page of a list. `for await` and `all()` go on through the pages that follow it. */
export class Page<Item> implements AsyncIterable<Item> {
  readonly #read: (after: string) => Promise<Page<Item>>;

  constructor(
    readonly items: Item[],
    /** The `after` that gives the next page. The last page has none. */
    readonly next: string | undefined,
    read: (after: string) => Promise<Page<Item>>,
  ) {
    this.#read = read;
  }

  async *[Symbol.asyncIterator](): AsyncGenerator<Item> {
    yield* this.items;
    for (let after = this.next; after !== undefined;) {
      const page = await this.#read(after);
      yield* page.items;
      after = page.next;
    }
  }

  async all(): Promise<Item[]> {
    const items = [];
    for await (const item of this) items.push(item);
    return items;
  }
}
