import { messageOf } from '../errors/status-of';
import { providedToken } from '../modules/recipe';
import { isToken, tokenName, type Token } from '../modules/token';
import type { Dependency } from '../modules/wiring';
import type { Planning } from '../routing/feature';
import { TransactionFactory } from './factory';
import { mistakesIn, type TransactionOptions } from './settings';

const PROVIDE =
  'Add { provide: TransactionFactory, useFactory: () => transactionsOn(pool) } to the providers of a module.';

const byApp = new WeakMap<Planning, Factories>();

/** An app's databases, by the tokens of their factories. */
export class Factories {
  readonly #main: Dependency<TransactionFactory> | undefined;
  readonly #others = new Map<Token, { readonly value: unknown }>();
  readonly #checked = new Set<unknown>();
  readonly #warnedOf = new Set<unknown>();

  /** The features of one app share them. */
  static of(planning: Planning): Factories {
    const factories = byApp.get(planning) ?? new Factories(planning);
    byApp.set(planning, factories);
    return factories;
  }

  private constructor(private readonly planning: Planning) {
    this.#main = planning.wiring.appWide<TransactionFactory>(TransactionFactory);
    if (this.#main !== undefined) planning.whenStarted(() => this.#verify({}, 'TransactionFactory'));
    this.#findUnguarded();
  }

  get(token: Token | undefined): TransactionFactory {
    if (token === undefined || token === TransactionFactory) {
      if (this.#main === undefined) throw new Error(`No module provides a TransactionFactory. ${PROVIDE}`);
      return this.#main.value;
    }
    let held = this.#others.get(token);
    if (held === undefined) this.#others.set(token, (held = { value: this.planning.wiring.get(token) }));
    return held.value as TransactionFactory;
  }

  /** Reports what is wrong with options that were written at `where`, now and once their factory is built. */
  check(options: TransactionOptions, where: string, onRoute: boolean): void {
    if (this.#checked.has(options)) return;
    this.#checked.add(options);
    const { problems, wiring } = this.planning;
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
    this.planning.whenStarted(() => this.#verify(options, where));
  }

  #verify(options: TransactionOptions, where: string): void {
    const { problems } = this.planning;
    const factory = this.get(options.factory) as Partial<TransactionFactory> | null | undefined;
    if (typeof factory?.begin !== 'function') {
      const fix = 'Wrap the database in an adapter from holdfast/db, such as transactionsOn(pool).';
      const cause = 'it has no begin method.';
      problems.add('INVALID_PROVIDER', tokenName(options.factory ?? TransactionFactory), cause, fix);
      return;
    }
    this.#warnIfUnguarded(factory, tokenName(options.factory ?? TransactionFactory));
    try {
      factory.verify?.(options);
    } catch (error) {
      const cause = messageOf(error) ?? 'its factory refuses it.';
      problems.add('INVALID_SETTING', where, cause, 'Change or remove the option.');
    }
  }

  /** Looks at every provider, since a factory that only `transactions.run` names is in no decorator. */
  #findUnguarded(): void {
    const { wiring } = this.planning;
    for (const { name, value } of wiring.providerValues()) {
      if (value instanceof TransactionFactory) this.#warnIfUnguarded(value, name);
    }
    let built: TransactionFactory[] | undefined = [];
    wiring.onConstruct((instance) => {
      if (built !== undefined && instance instanceof TransactionFactory && instance.unguarded) built.push(instance);
    });
    this.planning.whenStarted(() => {
      for (const factory of built ?? []) this.#warnIfUnguarded(factory, this.#nameOf(factory));
      built = undefined;
    });
  }

  #warnIfUnguarded(factory: Partial<TransactionFactory>, where: string): void {
    const { unguarded: library } = factory;
    if (typeof library !== 'string' || this.#warnedOf.has(factory)) return;
    this.#warnedOf.add(factory);
    this.planning.problems.warn(
      'UNGUARDED_DATABASE',
      where,
      `callbackTransactions covers only the handle that it gives out: a ${library} repository or client taken at start-up writes outside the transaction.`,
      'Use transactionsOn(...) from holdfast/db, which covers every handle.',
    );
  }

  /** The name of a token that gives `factory`, once the providers are built. */
  #nameOf(factory: TransactionFactory): string {
    const { root, wiring } = this.planning;
    const modules = new Set([root]);
    for (const { imports, children } of modules) for (const module of [...imports, ...children]) modules.add(module);
    const provided = [...modules].flatMap(({ providers }) => providers.flat().map(providedToken));
    const token = [...this.#others.keys(), ...provided.filter(isToken)].find((candidate) => {
      try {
        return wiring.get(candidate) === factory;
      } catch {
        // It has no single instance.
        return false;
      }
    });
    return token === undefined ? 'A TransactionFactory' : tokenName(token);
  }
}
