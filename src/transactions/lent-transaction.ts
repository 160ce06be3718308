import type { Transaction } from './factory';
import { rolledBack } from './failures';
import { Frame } from './frame';
import { forgetSince, takeHandle } from './inner-units';
import type { TransactionManager } from './manager';
import type { Unit } from './work';

/** The route's transaction as user code sees it. Its outcome stays with the response. */
export class LentTransaction implements Transaction {
  readonly #manager: TransactionManager;
  readonly #unit: Unit;
  /** At each savepoint: how many hooks there were, and how to make libraries forget what came after. */
  #marks: Map<string, { readonly hooks: number; readonly buffers: (() => boolean)[] | undefined }> | undefined;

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
    if (work.buffers !== undefined) await work.flush(this.#unit);
    const buffers = work.buffers?.map((buffer) => buffer.mark());
    await work.transaction.savepoint(name);
    (this.#marks ??= new Map()).set(name, { hooks: work.hooks?.length ?? 0, buffers });
  }

  async rollbackTo(name: string): Promise<void> {
    const { work } = this.#unit;
    await work.transaction.rollbackTo(name);
    const mark = this.#marks?.get(name);
    forgetSince(work, mark?.buffers);
    const undone = new Frame();
    undone.undone = true;
    for (const hook of work.hooks?.slice(mark?.hooks ?? Infinity) ?? []) hook.frame = undone;
  }
}
