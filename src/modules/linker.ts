import type { Problems } from '../errors/problems';
import { Binding } from './binding';
import type { Lookup, Miss } from './lookup';
import { chain, signature } from './messages';
import { tokenName } from './token';

/** Connects bindings to their dependencies and settles their scopes. It visits each binding once. */
export class Linker {
  /** What has been linked, each after its dependencies. */
  readonly order = new Set<Binding>();
  readonly #problems: Problems | undefined;

  constructor(
    private readonly lookup: Lookup,
    problems?: Problems,
  ) {
    this.#problems = problems;
  }

  link(root: Binding): void {
    if (this.order.has(root)) return;
    // A stack of its own, as a long chain of providers would overflow the engine's.
    const path = [root];
    const open = new Set(path);
    root.dependencies = [];
    for (let binding = path.at(-1); binding !== undefined; binding = path.at(-1)) {
      const need = binding.recipe.needs[binding.dependencies.length];
      if (need === undefined) {
        this.#settle(binding);
        this.order.add(binding);
        open.delete(binding);
        path.pop();
        continue;
      }
      let found = this.lookup.find(binding.module, need);
      if (found instanceof Binding && open.has(found)) found = cycle(path, found);
      if (found instanceof Binding) {
        binding.dependencies.push(found);
        if (this.order.has(found)) continue;
        found.dependencies = [];
        path.push(found);
        open.add(found);
      } else {
        if (found !== undefined) this.#report(binding, path, need.token, found);
        binding.dependencies.push(undefined);
      }
    }
  }

  #settle(binding: Binding): void {
    const { scope, kind, holdsTransient } = binding.recipe;
    const index = binding.dependencies.findIndex((dependency) => dependency?.needsRequest);
    const inherited = kind === 'alias' && !holdsTransient ? binding.dependencies[0]?.scope : undefined;
    binding.scope = scope ?? inherited ?? (index >= 0 ? 'request' : 'singleton');
    binding.needsRequest = binding.scope === 'request' || (binding.scope === 'transient' && index >= 0);
    if (binding.scope !== 'singleton' || index < 0) return;
    const names = [binding.recipe.name];
    for (let link = binding.dependencies[index]; link !== undefined;) {
      names.push(link.recipe.name);
      link = link.recipe.scope === 'request' ? undefined : link.dependencies.find((next) => next?.needsRequest);
    }
    this.#problems?.add(
      'SCOPE_MISMATCH',
      place(binding, index),
      `a singleton cannot hold what belongs to one request: ${chain(names)}.`,
      `Give ${binding.recipe.name} the scope 'request', or inject CurrentContext and call its get() during a request.`,
    );
  }

  #report(binding: Binding, path: readonly Binding[], token: unknown, { code, cause, fix }: Miss): void {
    if (this.#problems === undefined) return;
    const names = path.filter(({ recipe }) => recipe.token !== undefined).map(({ recipe }) => recipe.name);
    const trail =
      names.length > 1 && code !== 'DEPENDENCY_CYCLE' ? ` Chain: ${chain([...names, tokenName(token)])}.` : '';
    this.#problems.add(code, place(binding, binding.dependencies.length), cause + trail, fix);
  }
}

function place({ recipe, module }: Binding, index: number): string {
  if (recipe.token === undefined) return recipe.name;
  return `${recipe.kind === 'alias' ? recipe.name : signature(recipe.name, recipe.needs, index)} in ${module.name}`;
}

function cycle(path: readonly Binding[], start: Binding): Miss {
  const names = [...path.slice(path.indexOf(start)), start].map(({ recipe }) => recipe.name);
  return {
    code: 'DEPENDENCY_CYCLE',
    cause: `${start.recipe.name} depends on itself: ${chain(names)}.`,
    fix: 'Move what they share into a provider of its own, or pass one to the other as an argument of a method.',
  };
}
