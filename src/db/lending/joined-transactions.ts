import type { Guard } from '../drivers/guard';

/** A lock or a setting lasts for the whole transaction, so it cannot keep two parts of one apart. */
const EXCLUSIVE = /\bfor (?:no key )?update\b|\bpg_advisory_xact_lock|\bset_config\s*\(|^\s*set local\b/i;
/** How many turns of the event loop the connection must stay unused before one more may begin. */
const QUIET_TURNS = 2;

/**
 * The library's own transactions inside one of Holdfast's. They take turns, as each is written to have a connection to
 * itself. One that stops using the connection may be waiting for the next, which it called, so that one then begins.
 */
export class JoinedTransactions {
  /** How many have sent BEGIN and no end. */
  open = 0;
  /** Those that have their turn, each with the locks and settings that it has asked for. */
  #running: Map<object, Set<string>> | undefined;
  readonly #waiting: (() => void)[] = [];
  #watching = false;

  constructor(private readonly guard: Guard) {}

  /** Calls `proceed` when it is the turn of the one on `lease`. */
  begin(lease: object, proceed: () => void): void {
    const running = (this.#running ??= new Map<object, Set<string>>());
    this.open += 1;
    this.#waiting.push(() => {
      running.set(lease, new Set());
      proceed();
    });
    if (running.size === 0) this.#waiting.shift()?.();
    else if (!this.#watching) void this.#admitWhenQuiet();
  }

  end(lease: object): void {
    this.open = Math.max(0, this.open - 1);
    this.pass(lease);
  }

  /** Ends the turn of the one on `lease`. */
  pass(lease: object): void {
    this.#running?.delete(lease);
    if (this.#running?.size === 0) this.#waiting.shift()?.();
  }

  /** The error for a lock or a setting that another, still open, has asked for in the same words. */
  clash(lease: object, sql: string): Error | undefined {
    if (this.#running === undefined || !EXCLUSIVE.test(sql)) return undefined;
    this.#running.get(lease)?.add(sql);
    if (![...this.#running].some(([other, asked]) => other !== lease && asked.has(sql))) return undefined;
    return new Error(
      "Two of the library's own transactions overlap, and ask for the same lock or setting. Inside one transaction " +
        "that cannot keep them apart. Await one before the other, or put each in a unit with propagation: 'nested'.",
    );
  }

  async #admitWhenQuiet(): Promise<void> {
    this.#watching = true;
    let quiet = 0;
    while (this.#waiting.length > 0) {
      const [waiting, turns] = [this.#waiting[0], this.guard.queue.turns];
      await this.guard.queue.rest();
      await new Promise(setImmediate);
      quiet = waiting === this.#waiting[0] && turns === this.guard.queue.turns ? quiet + 1 : 0;
      if (quiet < QUIET_TURNS) continue;
      quiet = 0;
      this.#waiting.shift()?.();
    }
    this.#watching = false;
  }
}
