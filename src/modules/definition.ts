import { Annotation, type Class } from './annotation';
import type { Provider } from './provider';
import type { Token } from './token';

/** The keys of a module that say what it holds. `Options` are the further keys that a configurable module may have. */
export interface ModuleStructure<Options = unknown> {
  /** Modules whose `exports` this one may inject. */
  readonly imports?: readonly ModuleRef<Options>[];
  /** Modules nested under this one's prefix and settings. This one may inject their `exports`. */
  readonly children?: readonly ModuleRef<Options>[];
  readonly controllers?: readonly Class[];
  readonly providers?: readonly Provider[];
  /** Tokens, providers and imported modules that importers may inject. */
  readonly exports?: readonly (Token | Provider | ModuleRef<Options>)[];
  /** Makes `exports` injectable in every module. */
  readonly global?: boolean;
}

/** A module class, or a configurable module: the class with keys that add to those of its decorator. */
export type ModuleRef<Options = unknown> = Class | ({ readonly module: Class } & ModuleStructure<Options> & Options);

const definitions = new Annotation<object>();

export function defineModule(type: Class, options: object): void {
  definitions.add(type, undefined, options);
}

export function moduleDefinition(type: Class): object | undefined {
  return definitions.nearest(type)[0];
}
