import { messageOf } from '../errors/status-of';
import { tokenName, type Token } from '../modules/token';
import type { Dependency } from '../modules/wiring';
import type { TransactionOptions } from '../pipeline/settings';
import type { Planning } from '../routing/planning';
import { TransactionFactory } from './factory';
import { mistakesIn } from './options';

const PROVIDE =
  'Add { provide: TransactionFactory, useFactory: () => pgTransactions(pool) } to the providers of a module.';

/** An app's databases, by the tokens of their factories. */
export class Factories {
  readonly #planning: Planning;
  readonly #main: Dependency<TransactionFactory> | undefined;
  readonly #others = new Map<Token, { readonly value: unknown }>();
  readonly #checked = new Set<unknown>();

  constructor(planning: Planning) {
    this.#planning = planning;
    this.#main = planning.wiring.appWide<TransactionFactory>(TransactionFactory);
    if (this.#main !== undefined) planning.whenStarted(() => this.#verify({}, 'TransactionFactory'));
  }

  get(token: Token | undefined): TransactionFactory {
    if (token === undefined || token === TransactionFactory) {
      if (this.#main === undefined) throw new Error(`No module provides a TransactionFactory. ${PROVIDE}`);
      return this.#main.value;
    }
    let held = this.#others.get(token);
    if (held === undefined) this.#others.set(token, (held = { value: this.#planning.wiring.get(token) }));
    return held.value as TransactionFactory;
  }

  /** Reports what is wrong with options that were written at `where`, now and once their factory is built. */
  check(options: TransactionOptions, where: string, onRoute: boolean): void {
    if (this.#checked.has(options)) return;
    this.#checked.add(options);
    const { problems, wiring } = this.#planning;
    const mistakes = mistakesIn(options, onRoute);
    for (const [cause, fix] of mistakes) problems.add('INVALID_SETTING', where, cause, fix);
    if (mistakes.length > 0) return;

    const { factory: token = TransactionFactory } = options;
    if (token === TransactionFactory && this.#main === undefined) {
      const cause = 'it wants a transaction, and no module provides a TransactionFactory.';
      problems.add('MISSING_TRANSACTION_FACTORY', where, cause, PROVIDE);
      return;
    }
    if (token !== TransactionFactory && !this.#others.has(token))
      this.#others.set(token, wiring.anywhere(token, where));
    this.#planning.whenStarted(() => this.#verify(options, where));
  }

  #verify(options: TransactionOptions, where: string): void {
    const { problems } = this.#planning;
    const factory = this.get(options.factory) as Partial<TransactionFactory> | null | undefined;
    if (typeof factory?.begin !== 'function') {
      const fix = 'Wrap the database in an adapter from holdfast/db, such as pgTransactions(pool).';
      problems.add(
        'INVALID_PROVIDER',
        tokenName(options.factory ?? TransactionFactory),
        'it has no begin method.',
        fix,
      );
      return;
    }
    try {
      factory.verify?.(options);
    } catch (error) {
      problems.add(
        'INVALID_SETTING',
        where,
        messageOf(error) ?? 'its factory refuses it.',
        'Change or remove the option.',
      );
    }
  }
}
