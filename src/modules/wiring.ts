import type { Problems } from '../errors/problems';
import type { Class } from './annotation';
import { Binding, type Need, type Recipe } from './binding';
import type { ModuleGraph, ModuleNode } from './graph';
import { LifeCycle } from './life-cycle';
import { Linker } from './linker';
import { Lookup, Visibility } from './lookup';
import { checkToken } from './messages';
import { warnOfModuleHooks, warnOfNestHooks } from './nest-hooks';
import { NOTHING } from './parameters';
import type { Provider } from './provider';
import { aliasRecipe, consumerRecipe } from './recipe';
import { append, moduleNames, Registry, sameProvider } from './registry';
import { Resolvers, type Resolver, type ScopeHost } from './request-scope';
import { Singletons } from './singletons';
import { tokenName, type Token } from './token';

/** A provider as a route or a stage holds it. */
export interface Dependency<T> {
  /** Whether each request needs its own `get`. */
  readonly perRequest: boolean;
  /** The singleton, once it is built. */
  readonly value: T;
  /** Synchronous unless a factory or an `onInit` on the way is not. */
  get(host: ScopeHost): T | Promise<T>;
}

export interface WiringOptions {
  /** Injecting it gives the request's `ScopeHost`. */
  readonly hostToken: Token;
  readonly overrides?: readonly Provider[] | undefined;
  /** Takes a missing token that names its plugin in `providedBy` as provided. */
  readonly assumePlugins?: boolean | undefined;
}

/** An app's providers. Register in any order, then `check()`, `start()` and at last `dispose()`. */
export class Wiring {
  readonly #root: ModuleNode;
  readonly #modules: readonly ModuleNode[];
  readonly #registry: Registry;
  readonly #visibility: Visibility;
  readonly #lookup: Lookup;
  readonly #lifeCycle = new LifeCycle();
  readonly #singletons = new Singletons(this.#lifeCycle);
  readonly #resolvers = new Resolvers(this.#lifeCycle);
  /** What serves the whole app. Built first and disposed last, as stages use it without injecting it. */
  readonly #foundations: Binding[] = [];
  /** What routes hold. */
  readonly #uses: Binding[] = [];
  readonly #consumers = new Map<unknown, { readonly binding: Binding; readonly dependency: Dependency<unknown> }[]>();
  /** Reports nothing, and is replaced whenever a registration could change what it has linked. */
  #draft: Linker;

  constructor(
    graph: ModuleGraph,
    private readonly problems: Problems,
    options: WiringOptions,
  ) {
    this.#root = graph.root;
    this.#modules = graph.modules;
    this.#registry = new Registry(graph, problems, options.hostToken, options.overrides ?? []);
    this.#visibility = new Visibility(graph, this.#registry, problems);
    this.#lookup = new Lookup(this.#registry, this.#visibility, options.assumePlugins ?? false);
    this.#draft = new Linker(this.#lookup);
  }

  /** Adds a provider that every module sees. It sees what the root module sees. */
  builtin(provider: Provider): void {
    this.#registry.addBuiltin(provider);
    this.#draft = new Linker(this.#lookup);
  }

  /** The one singleton that serves the whole app: a module's, else a builtin, else the fallback. */
  appWide<T>(token: Token<T>, fallback: Provider): Dependency<T>;
  appWide<T>(token: Token<T>, fallback?: Provider): Dependency<T> | undefined;
  appWide<T>(token: Token<T>, fallback?: Provider): Dependency<T> | undefined {
    if (!this.#registry.isAppWide(token) || this.#registry.shared(token) === undefined) {
      this.#registry.makeAppWide(token, fallback);
      this.#draft = new Linker(this.#lookup);
    }
    return this.#registry.shared(token) && this.anywhere(token, tokenName(token));
  }

  /** The same, for a need that shows only while the app runs. What `appWide` reports at start-up, this throws. */
  lateAppWide<T>(token: Token<T>): T | undefined {
    const declared = this.#registry.declared(token);
    const binding = declared[0] ?? this.#registry.shared(token);
    if (binding === undefined) return undefined;
    const serves = `One ${tokenName(token)} serves the whole app`;
    if (declared.some(({ recipe }) => !sameProvider(binding.recipe, recipe))) {
      throw new Error(`${serves}, but ${moduleNames(declared)} each provide their own. Keep one.`);
    }
    if (binding.scope !== 'singleton') {
      throw new Error(`${serves}, but its scope is '${binding.scope}'. Make it a singleton.`);
    }
    return binding.value as T;
  }

  /** A provider as `module` sees it. A transient one is new on each `get`. */
  require<T>(module: ModuleNode, token: Token<T>, where: string, optional = false): Dependency<T> {
    const need = this.#need(token, where, { optional });
    return this.#hold(this.#uses, aliasRecipe(undefined, where, need), module);
  }

  /** A singleton of any module, exported or not. */
  anywhere<T>(token: Token<T>, where: string): Dependency<T> {
    const need = this.#need(token, where, { optional: false, anywhere: true });
    return this.#hold(this.#foundations, aliasRecipe(undefined, where, need), this.#root);
  }

  /** An instance of `type` for `module`: the provider that it sees, or else one built with what it sees. */
  construct<T>(module: ModuleNode, type: Class<T>, where: string): Dependency<T> {
    const home = module.twin ?? module;
    const known = this.#consumers.get(type)?.find(({ binding }) => binding.module === home);
    if (known !== undefined) return known.dependency as Dependency<T>;
    // A provided class may be made by a factory, and then its constructor is none of our business.
    const provided = this.#visibility.find(home, type).length > 0;
    const otherwise = provided
      ? undefined
      : new Binding(this.#registry.override(type) ?? consumerRecipe(type, this.problems), home);
    const recipe = aliasRecipe(undefined, where, { token: type, optional: false, otherwise });
    const binding = new Binding({ ...recipe, holdsTransient: true }, home);
    const dependency = this.#dependency<T>(binding);
    this.#uses.push(binding);
    append(this.#consumers, type, { binding, dependency });
    return dependency;
  }

  /** Whether any provider, constructed class or `require` asks for `token`. */
  isInjected(token: Token): boolean {
    const asks = ({ recipe }: Binding): boolean =>
      recipe.needs.some((need) => need.token === token || (need.otherwise !== undefined && asks(need.otherwise)));
    return [...this.#registry.all, ...this.#uses].some(asks);
  }

  providerClasses(): { type: Class; module: ModuleNode }[] {
    return [...this.#registry.all].flatMap(({ recipe: { type }, module }) => (type ? [{ type, module }] : []));
  }

  /** What `useValue` providers hand out, which `onConstruct` does not see. */
  providerValues(): { name: string; value: unknown }[] {
    const recipes = [...this.#registry.all].map(({ recipe }) => recipe).filter(({ kind }) => kind === 'value');
    return recipes.map(({ name, create }) => ({ name, value: create([]) }));
  }

  /** `hook` sees each object that a constructor or a factory makes, in any scope, before its `onInit`. */
  onConstruct(hook: (instance: object) => void): void {
    this.#lifeCycle.observers.push(hook);
  }

  /** Reports every problem of the graph, and constructs nothing. */
  check(): void {
    this.#registry.checkOverrides();
    // From the routes down, so that a problem's chain starts at a controller.
    const linker = new Linker(this.#lookup, this.problems);
    for (const binding of [...this.#uses, ...this.#foundations, ...this.#registry.all]) linker.link(binding);
    for (const { recipe, scope, dependencies } of this.#foundations) {
      if (scope === 'singleton') continue;
      const cause = `${tokenName(dependencies[0]?.recipe.token)} serves the whole app, but its scope is '${scope}'.`;
      this.problems.add('SCOPE_MISMATCH', recipe.name, cause, 'Make it a singleton.');
    }
    const recipes = [...linker.order].map(({ recipe }) => recipe);
    for (const recipe of recipes) {
      const holder: unknown = recipe.kind === 'value' ? recipe.source : recipe.type?.prototype;
      warnOfNestHooks(recipe, holder, this.problems);
    }
    const built = new Set(recipes.map(({ type }) => type));
    for (const { type } of this.#modules) if (!built.has(type)) warnOfModuleHooks(type, this.problems);
  }

  /** Builds the singletons. If one fails, disposes what was built and throws a `StartupError`. */
  async start(): Promise<void> {
    const linker = (this.#draft = new Linker(this.#lookup));
    for (const binding of [...this.#foundations, ...this.#registry.all, ...this.#uses]) linker.link(binding);
    for (const binding of linker.order) if (binding.scope !== 'singleton') this.#resolvers.of(binding);
    await this.#singletons.start(linker.order);
    // What a factory makes, and a hook that is a property, show only on the instance.
    for (const { recipe, value } of linker.order) warnOfNestHooks(recipe, value, this.problems);
  }

  /** A singleton provider, or a controller, of any module. */
  get<T>(token: Token<T>): T {
    const name = tokenName(token);
    const provided = this.#visibility.findAnywhere(this.#root, token);
    const found = provided.length > 0 ? provided : (this.#consumers.get(token) ?? []).map(({ binding }) => binding);
    const [binding] = found;
    if (binding === undefined) throw new Error(`No module provides ${name}.`);
    if (found.length > 1) throw new Error(`${name} could come from each of ${moduleNames(found)}.`);
    if (binding.scope !== 'singleton') {
      throw new Error(
        `${name} has the scope '${binding.scope}', so the app has no single instance. Inject it instead.`,
      );
    }
    if (!binding.built) throw new Error(`${name} is not built yet. Inject it, or ask once the app has started.`);
    return binding.value as T;
  }

  /** Disposes the singletons in reverse order, once. */
  dispose(onError: (error: unknown) => void, patience: number): Promise<void> {
    return this.#singletons.dispose(onError, patience);
  }

  #need(token: Token, where: string, rest: Omit<Need, 'token'>): Need {
    return checkToken(this.problems, where, 'what it injects', token) ? { token, ...rest } : NOTHING;
  }

  #hold<T>(list: Binding[], recipe: Recipe, module: ModuleNode): Dependency<T> {
    const binding = new Binding(recipe, module);
    list.push(binding);
    return this.#dependency(binding);
  }

  #dependency<T>(binding: Binding): Dependency<T> {
    return new Handle(binding, this.#resolvers, () => this.#draft.link(binding));
  }
}

class Handle<T> implements Dependency<T> {
  #resolve: Resolver | undefined;

  constructor(
    private readonly binding: Binding,
    private readonly resolvers: Resolvers,
    private readonly link: () => void,
  ) {}

  get perRequest(): boolean {
    if (this.#resolve === undefined && !this.binding.built) this.link();
    return this.binding.scope !== 'singleton';
  }

  get value(): T {
    const binding = this.binding;
    // While the app starts, a provider is built some time before the binding that holds it.
    return (binding.built ? binding.value : binding.dependencies[0]?.value) as T;
  }

  get(host: ScopeHost): T | Promise<T> {
    return (this.#resolve ??= this.resolvers.of(this.binding))(host) as T | Promise<T>;
  }
}
