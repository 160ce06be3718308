import type { ProblemCode } from '../errors/problem-codes';
import type { Binding, Need } from './binding';
import type { ModuleNode } from './graph';
import { moduleNames, type Registry } from './registry';
import { isClass, tokenName } from './token';
import type { Visibility } from './visibility';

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
