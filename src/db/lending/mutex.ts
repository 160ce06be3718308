/** A lock that is given out in the order in which it was asked for. */
export class Mutex {
  #taken = false;
  readonly #waiting: (() => void)[] = [];

  /** Resolves when the caller has the lock, which it keeps until it calls `unlock`. */
  lock(): Promise<void> {
    if (this.#taken) return new Promise((resolve) => this.#waiting.push(resolve));
    this.#taken = true;
    return Promise.resolve();
  }

  /** The next one starts in a task of its own, as it would have with no lock: TypeORM on SQLite counts on that. */
  unlock(): void {
    const next = this.#waiting.shift();
    if (next === undefined) this.#taken = false;
    else setImmediate(next);
  }
}
