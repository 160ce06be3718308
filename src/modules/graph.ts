import type { Problems } from '../errors/problems';
import { isRecord } from '../errors/rules';
import { Annotation, type Class } from './annotation';
import { reportUndefined } from './messages';
import { checkNestModule, isNestModule } from './nest-providers';
import type { Provider } from './provider';
import { isClass, tokenName, type Token } from './token';

type Options = Readonly<Record<string, unknown>>;

export interface ModuleNode {
  readonly name: string;
  readonly type: Class;
  /** The decorator's keys merged with those of the configurable module. */
  readonly options: Options;
  readonly imports: ModuleNode[];
  readonly children: ModuleNode[];
  readonly controllers: Class[];
  /** The decorator's providers, then the configurable module's, which replace those with the same token. */
  readonly providers: readonly (readonly unknown[])[];
  /** The node whose providers this one shares, when the two differ only in what concerns routes. */
  readonly twin: ModuleNode | undefined;
}

export interface ModuleGraph {
  readonly root: ModuleNode;
  /** Every module once, each after its imports and children. */
  readonly modules: readonly ModuleNode[];
}

const LISTS = ['imports', 'children', 'controllers', 'providers', 'exports'];
const ADDED_UP = [...LISTS, 'routes', 'mounts', 'interceptors', 'errors', 'authorize'];
const WIRING_KEYS = ['imports', 'children', 'providers', 'exports', 'global'];

/** Follows `imports` and `children` from the root. What is wrong is reported and left out. */
export function loadModules(root: unknown, problems: Problems): ModuleGraph {
  const loader = new Loader(problems);
  const node = loader.load(root, 'The root module') ?? loader.add(Object, {}, {});
  return { root: node, modules: loader.modules };
}

class Loader {
  readonly modules: ModuleNode[] = [];
  readonly #byRef = new Map<unknown, ModuleNode>();
  readonly #plain = new Map<Class, ModuleNode>();
  readonly #path = new Map<unknown, string>();

  constructor(private readonly problems: Problems) {}

  load(ref: unknown, where: string): ModuleNode | undefined {
    const known = this.#byRef.get(ref);
    if (known !== undefined) return known;
    if (this.#path.has(ref)) {
      this.#reportCycle(ref, where);
      return undefined;
    }
    const configurable = isRecord(ref) && 'module' in ref;
    const { module: type, ...configured } = configurable ? ref : { module: ref };
    if (type === undefined) {
      reportUndefined(this.problems, where, 'the module');
      return undefined;
    }
    const declared = isClass(type) ? moduleDefinition(type) : undefined;
    if (isClass(type) && declared === undefined && !configurable && isNestModule(type)) {
      const fix = "Import Module from 'holdfast'. A module of a NestJS package does not work here.";
      this.problems.add('FOREIGN_DECORATOR', where, `${type.name} has only NestJS's @Module().`, fix);
      return undefined;
    }
    if (!isClass(type) || (declared === undefined && !configurable)) {
      this.problems.add('INVALID_MODULE', where, `${tokenName(type)} is not a module.`, moduleFix(type));
      return undefined;
    }
    checkNestModule(type, this.problems);
    this.#path.set(ref, type.name);
    const node = this.add(type, { ...declared }, configured);
    this.#path.delete(ref);
    this.#byRef.set(ref, node);
    return node;
  }

  add(type: Class, declared: Options, configured: Options): ModuleNode {
    const name = tokenName(type);
    const layers = [this.#checked(name, declared), this.#checked(name, configured)] as const;
    const options = merge(...layers);
    const load = (key: string): ModuleNode[] => {
      const nodes = listOf(options, key).map((ref, index) => this.load(ref, `${name}.${key}[${index}]`));
      return [...new Set(nodes)].filter((node) => node !== undefined);
    };
    const plain = WIRING_KEYS.every((key) => configured[key] === undefined);
    const node: ModuleNode = {
      name,
      type,
      options,
      imports: load('imports'),
      children: load('children'),
      controllers: this.#controllers(name, options),
      providers: layers.map((layer) => listOf(layer, 'providers')),
      twin: plain ? this.#plain.get(type) : undefined,
    };
    if (plain && node.twin === undefined) this.#plain.set(type, node);
    this.modules.push(node);
    return node;
  }

  #checked(name: string, options: Options): Options {
    const kept = Object.entries(options).filter(([key, value]) => {
      if (value === undefined) return false;
      const list = LISTS.includes(key);
      if (list ? Array.isArray(value) : key !== 'global' || typeof value === 'boolean') return true;
      const fix = list
        ? `Write ${key}: [${isClass(value) ? value.name : '…'}].`
        : 'Write global: true, or leave it out.';
      this.problems.add('INVALID_MODULE', name, `'${key}' must be ${list ? 'an array' : 'a boolean'}.`, fix);
      return false;
    });
    return Object.fromEntries(kept);
  }

  #controllers(name: string, options: Options): Class[] {
    const classes = new Set<Class>();
    for (const [index, entry] of listOf(options, 'controllers').entries()) {
      const where = `${name}.controllers[${index}]`;
      if (isClass(entry)) classes.add(entry);
      else if (entry === undefined) reportUndefined(this.problems, where, 'the controller');
      else this.problems.add('INVALID_MODULE', where, `${tokenName(entry)} is not a class.`, 'List the class itself.');
    }
    return [...classes];
  }

  #reportCycle(ref: unknown, where: string): void {
    const names = [...this.#path.values()].slice([...this.#path.keys()].indexOf(ref));
    const cause = `modules include each other: ${[...names, names[0]].join(' → ')}.`;
    const fix = 'Move what they share into a module that each of them imports.';
    this.problems.add('DEPENDENCY_CYCLE', where, cause, fix);
  }
}

function moduleFix(value: unknown): string {
  if (isClass(value)) return `Add @Module() to it. A service belongs in 'providers', a controller in 'controllers'.`;
  if (Array.isArray(value)) return 'Spread it into the list.';
  if (isRecord(value) && 'then' in value) return 'Await the promise first, or move the waiting into an async factory.';
  return 'Use a class with @Module(), or an object { module: TheClass, … }.';
}

function merge(declared: Options, configured: Options): Options {
  const merged = { ...declared, ...configured };
  for (const key of ADDED_UP) {
    if (declared[key] && configured[key]) merged[key] = [declared[key], configured[key]].flat();
  }
  for (const key of ['meta', 'links']) {
    const [own, given] = [declared[key], configured[key]];
    if (isRecord(own) && isRecord(given)) merged[key] = { ...own, ...given };
  }
  return merged;
}

export function listOf(options: Options, key: string): readonly unknown[] {
  return (options[key] ?? []) as readonly unknown[];
}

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
