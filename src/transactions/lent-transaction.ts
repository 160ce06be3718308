import type { Transaction } from './factory';
import { rolledBack } from './failures';
import { Frame } from './frame';
import { takeHandle } from './inner-units';
import type { TransactionManager } from './manager';
import type { Unit } from './work';

/** The route's transaction as user code sees it. Its outcome stays with the response. */
export class LentTransaction implements Transaction {
  readonly #manager: TransactionManager;
  readonly #unit: Unit;
  /** How many hooks there were at each savepoint. */
  #marks: Map<string, number> | undefined;

  constructor(manager: TransactionManager, unit: Unit) {
    this.#manager = manager;
    this.#unit = unit;
  }

  get db(): unknown {
    const current = this.#manager.current();
    return takeHandle(current?.work === this.#unit.work ? current : this.#unit);
  }

  commit(): Promise<void> {
    return Promise.reject(new Error('Holdfast commits this transaction once the response is ready.'));
  }

  rollback(): Promise<void> {
    const { work } = this.#unit;
    work.root.doom ??= rolledBack('rollback() was called. Answer with a status from 400 up.');
    return work.rollback();
  }

  async savepoint(name: string): Promise<void> {
    const { work } = this.#unit;
    await work.transaction.savepoint(name);
    (this.#marks ??= new Map()).set(name, work.hooks?.length ?? 0);
  }

  async rollbackTo(name: string): Promise<void> {
    const { work } = this.#unit;
    await work.transaction.rollbackTo(name);
    const undone = new Frame();
    undone.undone = true;
    for (const hook of work.hooks?.slice(this.#marks?.get(name) ?? Infinity) ?? []) hook.frame = undone;
  }
}
