import type { Problems } from '../errors/problems';
import { Binding, type Recipe } from './binding';
import type { ModuleGraph, ModuleNode } from './graph';
import { providedToken, readProvider } from './recipe';
import { tokenName } from './token';

/** Every provider of an app, by module and by token, with the overrides applied. */
export class Registry {
  /** In the order of declaration, imported modules first. */
  readonly all = new Set<Binding>();
  readonly #root: ModuleNode;
  readonly #byModule = new Map<ModuleNode, Map<unknown, Binding>>();
  readonly #byToken = new Map<unknown, Binding[]>();
  readonly #builtins = new Map<unknown, Binding>();
  readonly #fallbacks = new Map<unknown, Binding>();
  readonly #appWide = new Set<unknown>();
  readonly #overrides = new Map<unknown, Recipe>();
  readonly #overridden = new Set<unknown>();

  constructor(
    graph: ModuleGraph,
    private readonly problems: Problems,
    hostToken: unknown,
    overrides: readonly unknown[],
  ) {
    this.#root = graph.root;
    for (const [index, provider] of overrides.entries()) {
      const recipe = readProvider(provider, `overrides[${index}]`, problems);
      if (recipe !== undefined) this.#overrides.set(recipe.token, recipe);
    }
    for (const module of graph.modules) if (module.twin === undefined) this.#addModule(module);
    const name = tokenName(hostToken);
    const host: Recipe = { kind: 'host', token: hostToken, name, scope: 'request', needs: [], create: () => undefined };
    this.#builtins.set(hostToken, new Binding(host, graph.root));
    for (const { module } of this.declared(hostToken)) {
      const cause = `${name} is the request's own context, and cannot be provided.`;
      problems.add('INVALID_PROVIDER', module.name, cause, `Provide a request-scoped class that injects ${name}.`);
    }
  }

  own(module: ModuleNode, token: unknown): Binding | undefined {
    return this.#byModule.get(module.twin ?? module)?.get(token);
  }

  /** The providers of `token` in all modules. */
  declared(token: unknown): readonly Binding[] {
    return this.#byToken.get(token) ?? [];
  }

  isAppWide(token: unknown): boolean {
    return this.#appWide.has(token);
  }

  /** The provider that needs no import. */
  shared(token: unknown): Binding | undefined {
    const declared = this.isAppWide(token) ? this.declared(token)[0] : undefined;
    return declared ?? this.#builtins.get(token) ?? this.#fallbacks.get(token);
  }

  addBuiltin(provider: unknown): void {
    const recipe = this.#read(provider, "A plugin's provider");
    if (recipe === undefined) return;
    const { token } = recipe;
    const earlier = this.#builtins.get(token);
    if (earlier === undefined) {
      this.#forget(this.#fallbacks.get(token));
      this.#builtins.set(token, this.#add(recipe, this.#root));
    } else if (!sameProvider(earlier.recipe, recipe)) {
      const cause = 'a plugin provides it, but the app or another plugin already does.';
      this.problems.add('DUPLICATE_PROVIDER', tokenName(token), cause, "Keep only one of them in 'plugins'.");
    }
  }

  makeAppWide(token: unknown, fallback: unknown): void {
    this.#appWide.add(token);
    const [first, ...others] = this.declared(token);
    if (first !== undefined) {
      if (others.some((other) => !sameProvider(first.recipe, other.recipe))) {
        const cause = `one serves the whole app, but ${moduleNames([first, ...others])} each provide their own.`;
        const fix = 'Keep one, and give any other a token of its own.';
        this.problems.add('DUPLICATE_PROVIDER', tokenName(token), cause, fix);
      }
      for (const other of others) this.#forget(other);
    } else if (fallback !== undefined && this.shared(token) === undefined) {
      const recipe = this.#read(fallback, `The default ${tokenName(token)}`);
      if (recipe !== undefined) this.#fallbacks.set(token, this.#add(recipe, this.#root));
    }
  }

  /** The override for `token`, which from now on counts as used. */
  override(token: unknown): Recipe | undefined {
    const recipe = this.#overrides.get(token);
    if (recipe !== undefined) this.#overridden.add(token);
    return recipe;
  }

  checkOverrides(): void {
    for (const token of this.#overrides.keys()) {
      if (this.#overridden.has(token)) continue;
      const cause = `no module provides ${tokenName(token)}, so its override replaces nothing.`;
      const fix = 'Use the token that the module provides, or remove it.';
      this.problems.add('INVALID_PROVIDER', 'overrides', cause, fix);
    }
  }

  #addModule(module: ModuleNode): void {
    const recipes = new Map<unknown, Recipe>();
    let index = 0;
    for (const layer of module.providers) {
      const seen = new Map<unknown, Recipe>();
      for (const provider of layer) {
        const where = `${module.name}.providers[${index++}]`;
        const recipe = this.#read(provider, where);
        if (recipe === undefined) continue;
        if (!sameProvider(seen.get(recipe.token) ?? recipe, recipe)) {
          const cause = `${tokenName(recipe.token)} is provided twice, in different ways.`;
          this.problems.add('DUPLICATE_PROVIDER', where, cause, 'Remove one, or give it a token of its own.');
        }
        seen.set(recipe.token, recipe);
        recipes.set(recipe.token, recipe);
      }
    }
    const own = new Map<unknown, Binding>();
    for (const [token, recipe] of recipes) {
      const binding = this.#add(recipe, module);
      own.set(token, binding);
      append(this.#byToken, token, binding);
    }
    this.#byModule.set(module, own);
  }

  #read(provider: unknown, where: string): Recipe | undefined {
    return this.override(providedToken(provider)) ?? readProvider(provider, where, this.problems);
  }

  #add(recipe: Recipe, module: ModuleNode): Binding {
    const binding = new Binding(recipe, module);
    this.all.add(binding);
    return binding;
  }

  #forget(binding: Binding | undefined): void {
    if (binding !== undefined) this.all.delete(binding);
  }
}

export function sameProvider(a: Recipe, b: Recipe): boolean {
  return a.kind === b.kind && a.scope === b.scope && Object.is(a.source, b.source);
}

export function moduleNames(bindings: readonly Binding[]): string {
  return bindings.map(({ module }) => module.name).join(' and ');
}

export function append<K, V>(lists: Map<K, V[]>, key: K, value: V): void {
  const list = lists.get(key);
  if (list === undefined) lists.set(key, [value]);
  else list.push(value);
}
