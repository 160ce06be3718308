import type { Problems } from '../errors/problems';
import { isRecord } from '../errors/rules';
import type { Class } from './annotation';
import type { Recipe } from './binding';

/** NestJS's life-cycle hooks, each with the one that replaces it. */
const HOOKS = Object.entries({
  onModuleInit: 'onInit',
  onApplicationBootstrap: 'onInit',
  onModuleDestroy: 'onDispose',
  beforeApplicationShutdown: 'onDispose',
  onApplicationShutdown: 'onDispose',
});

/** It asks with `in` first, because a mock or a client may be a proxy that gives a function for any name. */
function has(holder: object, method: string): boolean {
  return method in holder && typeof Reflect.get(holder, method) === 'function';
}

/** `holder` is what the recipe makes, or its prototype. */
export function warnOfNestHooks(recipe: Recipe, holder: unknown, problems: Problems): void {
  if (recipe.kind === 'alias' || typeof holder !== 'object' || holder === null) return;
  const { kind, source, type } = recipe;
  for (const [hook, ours] of HOOKS) {
    if (!has(holder, hook) || has(holder, ours)) continue;
    const disposed =
      recipe.dispose !== undefined || (kind !== 'consumer' && kind !== 'value' && has(holder, 'dispose'));
    if (ours === 'onDispose' && disposed) continue;
    // A factory may call the hook itself, and a prototype does not show a hook that is a property.
    const maker: unknown = kind === 'factory' && isRecord(source) ? source.useFactory : undefined;
    if (String(maker).includes(hook) || new RegExp(`\\b${ours}\\s*=[^=]`).test(String(type))) continue;
    const fix = `Rename it to ${ours}, or add an ${ours}() that calls it.`;
    problems.warn('FOREIGN_HOOK', `${recipe.name}.${hook}`, "NestJS's hook is never called.", fix);
  }
}

export function warnOfModuleHooks(type: Class, problems: Problems): void {
  for (const [hook, ours] of [...HOOKS, ['onInit', 'onInit'], ['onDispose', 'onDispose']] as const) {
    if (!has(Object(type.prototype) as object, hook)) continue;
    const cause = 'it is never called, because a module class is not constructed.';
    problems.warn('FOREIGN_HOOK', `${type.name}.${hook}`, cause, `Move it to ${ours}() of one of its providers.`);
  }
}
