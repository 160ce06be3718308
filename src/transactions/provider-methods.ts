import type { Class, Member } from '../modules/annotation';
import { routeDeclarations } from '../routing/controller';
import type { Planning } from '../routing/feature';
import { writtenSettings } from '../routing/settings';
import type { Factories } from './factories';
import type { TransactionManager } from './manager';
import { mistakesIn, type TransactionOptions } from './settings';

type Method = (this: unknown, ...args: unknown[]) => unknown;

const PLAIN_RESULTS: readonly unknown[] = [String, Number, Boolean, Array];

function writtenOn(type: Class, member?: Member): TransactionOptions | false {
  const value = writtenSettings.all(type, member).findLast(({ key }) => key === 'transaction')?.value ?? false;
  return value === true ? {} : value;
}

/** Makes the `@Transactional` methods of an app's providers units of work. It changes instances, never classes. */
export class ProviderMethods {
  readonly #byClass = new Map<unknown, (readonly [Member, TransactionOptions])[]>();
  readonly #checked = new Set<Class>();
  readonly #wrapped = new WeakSet<object>();

  constructor(
    private readonly planning: Planning,
    private readonly factories: Factories,
    private readonly manager: TransactionManager,
  ) {}

  check(type: Class): void {
    if (this.#checked.has(type)) return;
    this.#checked.add(type);
    const { problems } = this.planning;
    if (writtenOn(type) !== false && routeDeclarations.members(type).length === 0) {
      const cause = '@Transactional on a class applies to routes, and this class has none.';
      problems.add('INVALID_SETTING', type.name, cause, 'Put it on each method that needs a transaction.');
    }
    for (const [member, options] of this.#methodsOf(type)) {
      const where = `${type.name}.${String(member)}`;
      this.factories.check(options, where, false);
      const prototype = type.prototype as Record<Member, Method | undefined>;
      const result: unknown = Reflect.getMetadata('design:returntype', prototype, member);
      if (PLAIN_RESULTS.includes(result) || prototype[member]?.constructor.name.includes('Generator') === true) {
        const cause = 'a @Transactional method answers with a promise, once its work is done.';
        problems.add('INVALID_SETTING', where, cause, 'Make it a plain async method.');
      }
    }
  }

  /** A value is its maker's, and may serve several apps, so it cannot be tied to this one. */
  refuseValue(value: unknown, where: string): void {
    const [first] = this.#methodsOf((value as object | null | undefined)?.constructor);
    if (first === undefined) return;
    const cause = `it is given with useValue, so @Transactional on ${String(first[0])} would do nothing.`;
    this.planning.problems.add('INVALID_PROVIDER', where, cause, 'Provide the class, or make it in a useFactory.');
  }

  readonly wrap = (instance: object): void => {
    const methods = this.#methodsOf(instance.constructor);
    if (methods.length === 0 || this.#wrapped.has(instance)) return;
    this.#wrapped.add(instance);
    const manager = this.manager;
    // What a factory returns was not known while the app was checked.
    const unchecked = !this.#checked.has(instance.constructor as Class);
    for (const [member, options] of methods) {
      const [mistake] = unchecked ? mistakesIn(options, false) : [];
      if (mistake !== undefined) throw new TypeError(`@Transactional on ${String(member)}: ${mistake.join(' ')}`);
      if (unchecked && options.factory === undefined) this.factories.get(undefined);
      const method = Reflect.get(instance, member) as Method;
      const value: Method = function (...args) {
        return manager.run(() => method.apply(this, args), options, false);
      };
      Object.defineProperty(instance, member, { value, writable: true, configurable: true });
    }
  };

  /** A route's own method is left out: its transaction is the route's. */
  #methodsOf(type: unknown): (readonly [Member, TransactionOptions])[] {
    if (typeof type !== 'function') return [];
    let methods = this.#byClass.get(type);
    if (methods === undefined) {
      const routes = routeDeclarations.members(type as Class);
      methods = writtenSettings.members(type as Class).flatMap((member) => {
        const options = !routes.includes(member) && writtenOn(type as Class, member);
        return options === false ? [] : [[member, options] as const];
      });
      this.#byClass.set(type, methods);
    }
    return methods;
  }
}
