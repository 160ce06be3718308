import type { Recipe } from './binding';

export type Disposer = () => unknown;

interface Hooks {
  readonly onInit?: unknown;
  readonly onDispose?: unknown;
  readonly dispose?: unknown;
}

/** Runs the hooks of an app's instances, once for each instance however many providers hand it out. */
export class LifeCycle {
  readonly observers: ((instance: object) => void)[] = [];
  readonly #live = new WeakSet<object>();

  /**
   * Takes charge of a new value: hands `keep` its disposers, to be run last first, and returns what `onInit` returns.
   * They are kept before `onInit` runs, so that one that fails half-way still releases what it took.
   */
  begin<Owner>(
    recipe: Recipe,
    value: unknown,
    owner: Owner,
    keep: (owner: Owner, disposer: Disposer) => void,
  ): unknown {
    const { kind, dispose: release } = recipe;
    if (kind === 'alias') return undefined;
    if (release !== undefined) keep(owner, () => release(value));
    if ((typeof value !== 'object' && typeof value !== 'function') || value === null) return undefined;
    if (kind !== 'value') for (const observe of this.observers) observe(value);
    const { onInit, onDispose } = value as Hooks;
    const end = typeof onDispose === 'function' ? onDispose : disposeMethod(recipe, value);
    // A value that is disposed some other way, or by its maker, is remembered so that no factory takes it over.
    if (end === undefined && typeof onInit !== 'function' && release === undefined && kind !== 'value')
      return undefined;
    if (this.#live.has(value)) return undefined;
    this.#live.add(value);
    if (end !== undefined) {
      keep(owner, () => {
        this.#live.delete(value);
        return Reflect.apply(end, value, []);
      });
    }
    return typeof onInit === 'function' ? Reflect.apply(onInit, value, []) : undefined;
  }
}

/** tsyringe's convention. It leaves out a controller, whose `dispose` may be a route, and a value made elsewhere. */
function disposeMethod({ kind, dispose: release }: Recipe, { dispose }: Hooks): Disposer | undefined {
  const applies = release === undefined && (kind === 'class' || kind === 'factory');
  return applies && typeof dispose === 'function' && dispose.length === 0 ? (dispose as Disposer) : undefined;
}

/** Empties `disposers`, last first. One that fails does not stop the rest. */
export async function disposeAll(disposers: Disposer[], onError: (error: unknown) => void): Promise<void> {
  for (let dispose = disposers.pop(); dispose !== undefined; dispose = disposers.pop()) {
    try {
      await dispose();
    } catch (error) {
      onError(error);
    }
  }
}
