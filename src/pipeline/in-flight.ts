/**
 * A set for things that come and go with each request. A `Set` would do, but its discarded tables keep their entries
 * alive into the old generation, which costs memory and collection time under load.
 */
export class InFlight<T extends { position: number }> {
  readonly #items: T[] = [];

  get size(): number {
    return this.#items.length;
  }

  /** An item's `position` is -1 while it is in no such set. */
  add(item: T): void {
    if (item.position === -1) item.position = this.#items.push(item) - 1;
  }

  delete(item: T): void {
    const last = item.position === -1 ? undefined : this.#items.pop();
    if (last !== undefined && last !== item) this.#items[(last.position = item.position)] = last;
    item.position = -1;
  }

  list(): T[] {
    return [...this.#items];
  }
}
