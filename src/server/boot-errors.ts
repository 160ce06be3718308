import type { FastifyInstance } from 'fastify';
import { isThenable } from '../modules/promises';

type Step = (...args: unknown[]) => unknown;

class FailedOptions {
  constructor(readonly error: unknown) {}
}

/** Fastify's loader lets a throw from a plugin, or from an `after` callback, end the process. This fails the boot. */
export function catchBootErrors(fastify: FastifyInstance): void {
  // Every scope inherits these two from the root.
  const loader = fastify as unknown as Record<'register' | 'after', Step>;
  const { register, after } = loader;
  loader.register = function (plugin, options) {
    if (typeof options !== 'function') return register.call(this, guardedPlugin(plugin), options);
    // The loader calls this just before the plugin, which then fails in its place.
    const optionsOrFailure = (scope: unknown): unknown => {
      try {
        return (options as Step)(scope);
      } catch (error) {
        return new FailedOptions(error);
      }
    };
    return register.call(this, guardedPlugin(plugin), Object.assign(optionsOrFailure, options));
  };
  loader.after = function (...args) {
    return after.apply(
      this,
      args.map((step) => (typeof step === 'function' ? guarded(step as Step, step.length > 1) : step)),
    );
  };
}

function guardedPlugin(plugin: unknown): unknown {
  if (typeof plugin === 'function') return guarded(plugin as Step, false);
  if (isThenable(plugin)) return plugin.then(guardedPlugin);
  const exported = (plugin as { default?: unknown } | null | undefined)?.default;
  return typeof exported === 'function' ? { default: guardedPlugin(exported) } : plugin;
}

/** A proxy, because Fastify reads a plugin's name, length, symbols and source text. */
function guarded(step: Step, callsBack: boolean): Step {
  return new Proxy(step, {
    get: (target, key): unknown => (key === 'toString' ? () => target.toString() : Reflect.get(target, key)),
    apply(target, self, args: unknown[]) {
      try {
        if (args[1] instanceof FailedOptions) throw args[1].error;
        return target.apply(self, args);
      } catch (thrown) {
        const error = thrown instanceof Error ? thrown : new Error(String(thrown), { cause: thrown });
        return callsBack ? (args.at(-1) as Step)(error) : Promise.reject(error);
      }
    },
  });
}
