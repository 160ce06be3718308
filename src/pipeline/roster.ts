/**
 * A set for things that come and go with each request. A `Set` would do, but its discarded tables keep their entries
 * alive into the old generation, which costs memory and collection time under load.
 */
export class Roster<T extends { slot: number }> {
  readonly #items: T[] = [];

  get size(): number {
    return this.#items.length;
  }

  /** An item's `slot` is -1 while it is in no roster. */
  add(item: T): void {
    if (item.slot === -1) item.slot = this.#items.push(item) - 1;
  }

  delete(item: T): void {
    const last = item.slot === -1 ? undefined : this.#items.pop();
    if (last !== undefined && last !== item) this.#items[(last.slot = item.slot)] = last;
    item.slot = -1;
  }

  list(): T[] {
    return [...this.#items];
  }
}
