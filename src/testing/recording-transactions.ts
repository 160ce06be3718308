import { TransactionFactory, type Transaction } from '../transactions/factory';
import type { TransactionOptions } from '../transactions/settings';

const STEPS = ['begin', 'commit', 'rollback', 'savepoint', 'rollbackTo'] as const;

type Step = (typeof STEPS)[number];

interface RecordingOptions<Db> {
  /** The steps that fail, each time. */
  readonly failOn?: Step | readonly Step[];
  /** The handle that services get, inside and outside transactions. */
  readonly db?: Db;
}

interface Recording<Db> extends TransactionFactory<Db> {
  /** Every step so far, in order. One that failed reads `'commit failed'`. */
  readonly events: string[];
  /** The options of each transaction that began. */
  readonly options: TransactionOptions[];
}

class RecordingTransactions<Db> extends TransactionFactory<Db> implements Recording<Db> {
  readonly events: string[] = [];
  readonly options: TransactionOptions[] = [];
  readonly #failing: readonly Step[];

  constructor(
    readonly db: Db,
    failing: readonly Step[],
  ) {
    super();
    this.#failing = failing;
  }

  async begin(options: TransactionOptions): Promise<Transaction<Db>> {
    await this.#record('begin');
    this.options.push(options);
    return {
      db: this.db,
      commit: () => this.#record('commit'),
      rollback: () => this.#record('rollback'),
      savepoint: () => this.#record('savepoint'),
      rollbackTo: () => this.#record('rollbackTo'),
    };
  }

  #record(step: Step): Promise<void> {
    const fails = this.#failing.includes(step);
    this.events.push(fails ? `${step} failed` : step);
    return fails ? Promise.reject(new Error(`The ${step} failed, as failOn asked.`)) : Promise.resolve();
  }
}

/**
 * A `TransactionFactory` with no database, which records its steps and can fail any of them.
 *
 * @example
 * const factory = recordingTransactions({ failOn: 'commit' });
 * const app = await createTestApp(AppModule, { overrides: [{ provide: TransactionFactory, useValue: factory }] });
 * await app.inject({ method: 'POST', url: '/orders' }); // 500
 * factory.events; // ['begin', 'commit failed', 'rollback']
 */
export function recordingTransactions<Db = object>(options: RecordingOptions<Db> = {}): Recording<Db> {
  const failing = [options.failOn ?? []].flat();
  const wrong = failing.find((step) => !STEPS.includes(step));
  if (wrong !== undefined) throw new TypeError(`failOn takes ${STEPS.join(', ')}, and not '${wrong}'.`);
  return new RecordingTransactions(options.db ?? ({} as Db), failing);
}
