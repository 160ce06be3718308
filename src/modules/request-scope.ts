import type { Binding } from './binding';
import { disposeAll, type Disposer, type LifeCycle } from './life-cycle';
import { isThenable } from './promises';

/** A request's instances, each at an index fixed at start-up. The first entry holds the disposers. */
type RequestScope = unknown[];

/** The request that request-scoped instances belong to. */
export interface ScopeHost {
  scope: RequestScope | undefined;
  /** Runs `cleanup` when the request ends, or at once if it has ended. */
  onEnd(cleanup: () => unknown): void;
}

/** Gives a value, or a native promise of it when something on the way is asynchronous. */
export type Resolver = (host: ScopeHost) => unknown;

/** Stands for an `undefined` value in a scope, where `undefined` means that nothing is built yet. */
const NO_VALUE = Symbol('no value');

const nothing: Resolver = () => undefined;

/** Prepares one function for each binding, so that a request looks nothing up. */
export class Resolvers {
  readonly #prepared = new Map<Binding, Resolver>();
  #slots = 1;

  constructor(private readonly lifeCycle: LifeCycle) {}

  of(binding: Binding | undefined): Resolver {
    if (binding === undefined) return nothing;
    const resolver = this.#prepared.get(binding) ?? this.#prepare(binding);
    this.#prepared.set(binding, resolver);
    return resolver;
  }

  #prepare(binding: Binding): Resolver {
    if (binding.scope === 'singleton') return () => binding.value;
    if (binding.recipe.kind === 'host') return (host) => host;
    if (binding.recipe.kind === 'alias') return this.of(binding.dependencies[0]);
    const build = this.#builder(binding);
    return binding.scope === 'request' ? this.#oncePerRequest(build) : build;
  }

  #builder({ recipe, dependencies }: Binding): Resolver {
    const lifeCycle = this.lifeCycle;
    const resolvers = dependencies.map((dependency) => this.of(dependency));
    const { create } = recipe;
    const mayWait = recipe.kind === 'factory';

    const begin = (host: ScopeHost, value: unknown): unknown => {
      const started = lifeCycle.begin(recipe, value, host, keep);
      return isThenable(started) ? Promise.resolve(started).then(() => value) : value;
    };
    // One argument at a time: the order of disposal is then fixed, and no rejection is left unheard.
    const gather = (host: ScopeHost, args: unknown[]): unknown => {
      for (let resolve = resolvers[args.length]; resolve !== undefined; resolve = resolvers[args.length]) {
        const arg = resolve(host);
        if (arg instanceof Promise) return arg.then((value: unknown) => gather(host, [...args, value]));
        args.push(arg);
      }
      const made = create(args);
      if (mayWait && isThenable(made)) return Promise.resolve(made).then((value) => begin(host, value));
      return begin(host, made);
    };
    return (host) => gather(host, []);
  }

  #oncePerRequest(build: Resolver): Resolver {
    const slot = this.#slots++;
    return (host) => {
      const scope = (host.scope ??= new Array<unknown>(this.#slots));
      const known = scope[slot];
      if (known !== undefined) return known === NO_VALUE ? undefined : known;
      const made = build(host);
      if (!(made instanceof Promise)) return store(scope, slot, made);
      return (scope[slot] = made.then(
        (value: unknown) => store(scope, slot, value),
        (error: unknown) => {
          scope[slot] = undefined;
          throw error;
        },
      ));
    };
  }
}

function store(scope: RequestScope, slot: number, value: unknown): unknown {
  scope[slot] = value === undefined ? NO_VALUE : value;
  return value;
}

function keep(host: ScopeHost, disposer: Disposer): void {
  const scope = (host.scope ??= []);
  const waiting = scope[0] as Disposer[] | undefined;
  if (waiting !== undefined) {
    waiting.push(disposer);
    return;
  }
  const disposers = (scope[0] = [disposer]);
  host.onEnd(async () => {
    // A factory that outlasts its request, after a timeout say, then starts a new list.
    scope[0] = undefined;
    const errors: unknown[] = [];
    await disposeAll(disposers, (error) => errors.push(error));
    if (errors.length > 0) throw errors.length === 1 ? errors[0] : new AggregateError(errors, 'Disposal failed');
  });
}
