import 'reflect-metadata';
import { types } from 'node:util';
import { container, instanceCachingFactory, type DependencyContainer } from 'tsyringe';
import { problem, StartupError } from '../errors/problems';
import { MAX_TIMER } from '../errors/rules';
import type { Binding } from './binding';
import { disposeAll, type Disposer, type LifeCycle } from './life-cycle';
import { isThenable } from './promises';

/** Boxed, so that an instance with a `then` method is not taken for a promise. */
type Built = Promise<{ readonly value: unknown }>;

/** Builds and disposes what lives as long as the app, in a tsyringe container of the app's own. */
export class Singletons {
  readonly #container: DependencyContainer = container.createChildContainer();
  /** Two modules may each provide one token, so a registration has a key of its own. */
  readonly #keys = new Map<Binding, symbol>();
  readonly #disposers: Disposer[] = [];
  #disposal: Promise<void> | undefined;
  #patience = Infinity;

  constructor(private readonly lifeCycle: LifeCycle) {}

  /** `order` has each binding after its dependencies. */
  async start(order: Iterable<Binding>): Promise<void> {
    for (const binding of order) {
      if (binding.needsRequest) continue;
      const key = Symbol(binding.recipe.name);
      const build = (): Built => this.#build(binding);
      this.#keys.set(binding, key);
      this.#container.register(key, {
        useFactory: binding.scope === 'singleton' ? instanceCachingFactory(build) : build,
      });
      if (binding.scope !== 'singleton') continue;
      try {
        binding.value = (await this.#container.resolve<Built>(key)).value;
        binding.built = true;
      } catch (error) {
        throw await this.#abandon(error as StartupError);
      }
    }
  }

  /** Goes on to the next provider when one takes longer than `patience` milliseconds. */
  dispose(onError: (error: unknown) => void, patience = Infinity): Promise<void> {
    this.#patience = patience;
    return (this.#disposal ??= disposeAll(this.#disposers, onError));
  }

  async #build({ recipe, module, dependencies }: Binding): Built {
    const args: unknown[] = [];
    for (const dependency of dependencies) {
      const key = dependency && this.#keys.get(dependency);
      args.push(key && (await this.#container.resolve<Built>(key)).value);
    }
    let step = recipe.type ? 'its constructor' : recipe.kind === 'value' ? 'its promise' : 'its factory';
    try {
      let value = recipe.create(args);
      if (recipe.kind === 'factory' ? isThenable(value) : types.isPromise(value)) value = await value;
      step = 'onInit()';
      await this.lifeCycle.begin(recipe, value, this.#disposers, (list, disposer) =>
        list.push(() => inTime(disposer(), this.#patience, recipe.name)),
      );
      return { value };
    } catch (cause) {
      if (cause instanceof StartupError) throw cause;
      const fix = "The original error, with its stack, is this error's cause.";
      const where = `${recipe.name} in ${module.name}`;
      throw new StartupError([problem('PROVIDER_FAILED', where, `${step} failed: ${describe(cause)}`, fix)], { cause });
    }
  }

  async #abandon(failure: StartupError): Promise<StartupError> {
    const problems = [...failure.problems];
    await this.dispose((error) => {
      const fix = 'Disposal must cope with a start-up that did not finish.';
      problems.push(problem('PROVIDER_FAILED', 'Disposing what was built', describe(error), fix));
    });
    return problems.length === failure.problems.length ? failure : new StartupError(problems, { cause: failure.cause });
  }
}

function inTime(disposal: unknown, patience: number, name: string): unknown {
  if (!isThenable(disposal) || patience > MAX_TIMER) return disposal;
  let timer: NodeJS.Timeout | undefined;
  return new Promise((resolve, reject) => {
    timer = setTimeout(() => reject(new Error(`Disposing ${name} took longer than ${patience} ms.`)), patience);
    disposal.then(resolve, reject);
  }).finally(() => clearTimeout(timer));
}

function describe(error: unknown): string {
  if (typeof error !== 'object' || error === null) return String(error);
  // A refused connection to a name with several addresses is an AggregateError with a code and no message.
  const { message, code, name } = error as Record<string, unknown>;
  return [message, code, name].find((text): text is string => typeof text === 'string' && text !== '') ?? 'an object';
}
