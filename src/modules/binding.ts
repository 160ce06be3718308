import type { Class } from './annotation';
import type { ModuleNode } from './graph';
import type { Scope } from './provider';

/** One argument of a constructor or a factory. With no token, it is `undefined`. */
export interface Need {
  readonly token: unknown;
  readonly optional: boolean;
  /** Look in every module, exported or not. */
  readonly anywhere?: boolean;
  /** Stands in when the module sees no provider. */
  readonly otherwise?: Binding;
}

export interface Recipe {
  /** A `consumer` is a class that no module provides, such as a controller. The `host` is the request's context. */
  readonly kind: 'class' | 'consumer' | 'factory' | 'value' | 'alias' | 'host';
  readonly token: unknown;
  readonly name: string;
  /** With none, the scope follows from the dependencies. */
  readonly scope?: Scope | undefined;
  readonly needs: readonly Need[];
  readonly create: (args: unknown[]) => unknown;
  readonly type?: Class;
  /** On an alias: keeps one instance of a transient target, instead of being transient itself. */
  readonly holdsTransient?: boolean;
  /** The same for two providers that say the same thing. */
  readonly source?: unknown;
  readonly dispose?: ((value: unknown) => unknown) | undefined;
}

/** A provider in its module. */
export class Binding {
  readonly recipe: Recipe;
  /** The module through whose eyes the needs are looked up. */
  readonly module: ModuleNode;
  /** What meets each need. This and the next two are the linker's to set. */
  dependencies: (Binding | undefined)[] = [];
  scope: Scope = 'singleton';
  needsRequest = false;
  /** A singleton's instance, once it is `built`. */
  value: unknown = undefined;
  built = false;

  constructor(recipe: Recipe, module: ModuleNode) {
    this.recipe = recipe;
    this.module = module;
  }
}
