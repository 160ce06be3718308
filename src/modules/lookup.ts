import type { ProblemCode } from '../errors/problem-codes';
import type { Problems } from '../errors/problems';
import { isRecord } from '../errors/rules';
import type { Binding, Need } from './binding';
import { listOf, moduleDefinition, type ModuleGraph, type ModuleNode } from './graph';
import { reportUndefined } from './messages';
import { providedToken } from './recipe';
import { append, moduleNames, type Registry } from './registry';
import { isClass, tokenName } from './token';

/** Why a need is not met. */
export interface Miss {
  readonly code: ProblemCode;
  readonly cause: string;
  readonly fix: string;
}

/** Finds the provider for a need, or explains why there is none. */
export class Lookup {
  #byName: Map<string, Binding> | undefined;

  constructor(
    private readonly registry: Registry,
    private readonly visibility: Visibility,
    private readonly assumePlugins: boolean,
  ) {}

  find(module: ModuleNode, need: Need): Binding | Miss | undefined {
    const { token } = need;
    if (token === undefined) return undefined;
    const found = need.anywhere ? this.visibility.findAnywhere(module, token) : this.visibility.find(module, token);
    if (found.length > 1) {
      return {
        code: 'DUPLICATE_PROVIDER',
        cause: `${tokenName(token)} could come from each of ${moduleNames(found)}.`,
        fix: 'Provide it in one module only, or give each its own token. Call a configurable module once and share the result.',
      };
    }
    return found[0] ?? need.otherwise ?? (need.optional ? undefined : this.#explain(module, token));
  }

  #explain(module: ModuleNode, token: unknown): Miss | undefined {
    const name = tokenName(token);
    const declared = this.registry.declared(token);
    const provider = declared.find((binding) => this.visibility.reaches(module, binding.module)) ?? declared[0];
    if (provider !== undefined) return this.#explainHidden(module, provider, name);
    const plugin = isClass(token) && 'providedBy' in token ? token.providedBy : undefined;
    if (typeof plugin === 'string') {
      const fix = `Add ${plugin} to the 'plugins' option of createApp.`;
      return this.assumePlugins ? undefined : { code: 'MISSING_PLUGIN', cause: `${name} comes from a plugin.`, fix };
    }
    this.#byName ??= new Map([...this.registry.all].map((binding) => [bareName(binding.recipe.token), binding]));
    const namesake = this.#byName.get(bareName(token));
    const fix =
      namesake === undefined
        ? `Add ${isClass(token) ? name : `{ provide: ${name}, … }`} to the 'providers' of ${module.name}, or import a module that exports it.`
        : `${namesake.module.name} provides a different token of the same name. Declare the token once and import it in both places.`;
    return { code: 'MISSING_PROVIDER', cause: `no module provides ${name}.`, fix };
  }

  #explainHidden(module: ModuleNode, provider: Binding, name: string): Miss {
    const home = provider.module;
    const exported = this.visibility.isExported(provider);
    const addExport = `${name} to the 'exports' of ${home.name}`;
    const addImport = `${home.name} to the 'imports' of ${module.name}`;
    let fix = `Add ${addExport}, and ${addImport}.`;
    if (this.visibility.reaches(module, home)) fix = `Add ${addExport}.`;
    else if (includes(home, module)) {
      fix = `${home.name} includes ${module.name}, so it cannot be imported there. Move ${name} to a module that both import, or export it with global: true.`;
    } else if (exported) fix = `Add ${addImport}.`;
    return exported
      ? { code: 'MISSING_PROVIDER', cause: `${module.name} does not import ${home.name}, which exports ${name}.`, fix }
      : { code: 'NOT_EXPORTED', cause: `${home.name} provides ${name} but does not export it.`, fix };
  }
}

function bareName(token: unknown): string {
  return typeof token === 'string' ? token : tokenName(token);
}

function includes(outer: ModuleNode, inner: ModuleNode): boolean {
  const found = new Set([outer]);
  for (const module of found) for (const next of [...module.imports, ...module.children]) found.add(next);
  return found.has(inner);
}

/** Which providers each module may inject. It is indexed by token, so that exports are never copied to importers. */
export class Visibility {
  readonly #exporters = new Map<unknown, { readonly module: ModuleNode; readonly binding: Binding }[]>();
  readonly #passedOn = new Map<ModuleNode, ModuleNode[]>();
  readonly #reach = new Map<ModuleNode, ReadonlySet<ModuleNode>>();
  readonly #global: ReadonlySet<ModuleNode>;

  constructor(
    graph: ModuleGraph,
    private readonly registry: Registry,
    problems: Problems,
  ) {
    for (const module of graph.modules) if (module.twin === undefined) this.#readExports(module, problems);
    this.#global = this.#withPassedOn(graph.modules.filter(({ options }) => options.global === true));
  }

  /** The nearest providers of `token` that `module` sees. More than one is an ambiguity. */
  find(module: ModuleNode, token: unknown): readonly Binding[] {
    if (!this.registry.isAppWide(token)) {
      const near = this.#ownOrImported(module, token);
      if (near.length > 0) return near;
      const global = this.#exportedBy(this.#global, token);
      if (global.length > 0) return global;
    }
    const shared = this.registry.shared(token);
    return shared === undefined ? [] : [shared];
  }

  /** What the root sees, or else the providers of `token` in all modules. */
  findAnywhere(root: ModuleNode, token: unknown): readonly Binding[] {
    const seen = this.find(root, token);
    return seen.length > 0 ? seen : this.registry.declared(token);
  }

  isExported(binding: Binding): boolean {
    return this.#exporters.get(binding.recipe.token)?.some((entry) => entry.binding === binding) ?? false;
  }

  /** Whether `module` sees the exports of `other`. */
  reaches(module: ModuleNode, other: ModuleNode): boolean {
    return this.#imported(module).has(other) || this.#global.has(other);
  }

  #ownOrImported(module: ModuleNode, token: unknown): Binding[] {
    const own = this.registry.own(module, token);
    return own === undefined ? this.#exportedBy(this.#imported(module), token) : [own];
  }

  #exportedBy(modules: ReadonlySet<ModuleNode>, token: unknown): Binding[] {
    const entries = this.#exporters.get(token)?.filter(({ module }) => modules.has(module)) ?? [];
    return [...new Set(entries.map(({ binding }) => binding))];
  }

  #imported(module: ModuleNode): ReadonlySet<ModuleNode> {
    const reach = this.#reach.get(module) ?? this.#withPassedOn([...module.imports, ...module.children]);
    this.#reach.set(module, reach);
    return reach;
  }

  #withPassedOn(modules: readonly ModuleNode[]): Set<ModuleNode> {
    const found = new Set(modules.map((module) => module.twin ?? module));
    for (const module of found) for (const next of this.#passedOn.get(module) ?? []) found.add(next.twin ?? next);
    return found;
  }

  #readExports(module: ModuleNode, problems: Problems): void {
    const included = new Map<unknown, ModuleNode[]>();
    for (const other of [...module.imports, ...module.children]) append(included, other.type, other);
    for (const [index, entry] of listOf(module.options, 'exports').entries()) {
      const where = `${module.name}.exports[${index}]`;
      const token = isRecord(entry) && 'module' in entry ? entry.module : providedToken(entry);
      const modules = included.get(token) ?? [];
      const bindings = this.#ownOrImported(module, token);
      for (const other of modules) append(this.#passedOn, module, other);
      for (const binding of bindings) append(this.#exporters, token, { module, binding });
      if (entry === undefined) {
        reportUndefined(problems, where, 'the export');
      } else if (modules.length + bindings.length === 0) {
        const name = tokenName(token ?? entry);
        const fix =
          isClass(token) && moduleDefinition(token) !== undefined
            ? `Add ${name} to its 'imports'.`
            : `Add ${name} to its 'providers', or import a module that exports it.`;
        problems.add('INVALID_EXPORT', where, `${module.name} neither provides nor imports ${name}.`, fix);
      }
    }
  }
}
