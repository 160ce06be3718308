import { inspect } from 'node:util';
import type { Problems } from '../errors/problems';
import { messageOf } from '../errors/status-of';
import { unknownKeys } from '../errors/suggestions';
import { needsNew, type Class } from '../modules/annotation';
import type { ModuleNode } from '../modules/graph';
import { ignore, isThenable } from '../modules/promises';
import type { Dependency } from '../modules/wiring';
import {
  DefinedInterceptor,
  describeInterceptor,
  type Interceptor,
  type InterceptorDescription,
  type InterceptorFunction,
  type InterceptorLike,
} from '../pipeline/interceptor';
import { callInterceptor } from '../pipeline/interceptor-call';
import type { Stage } from '../pipeline/stage';
import type { Planning } from './feature';
import { refuseNestInterceptor } from './nest-interceptors';
import type { RouteEntry } from './route-entry';
import { inEffect } from './settings';

interface UserStage extends Stage {
  readonly description: InterceptorDescription;
}

interface PluginInterceptors {
  readonly name: string;
  readonly interceptors?: readonly InterceptorLike[];
  readonly outerInterceptors?: readonly InterceptorLike[];
}

const HOOKS = ['before', 'after', 'onError'] as const;
const FUNCTIONS = ['appliesTo', 'intercept', ...HOOKS] as const;
const OPENAPI_KEYS = ['security', 'headers', 'responses', 'wrap'];
const DEFINITION_KEYS = ['name', 'description', 'dependsOn', 'conflictsWith', 'openapi', ...FUNCTIONS];

/** What the bundled plugins add to a chain. A check that is not given the app's options assumes them. */
const FROM_PLUGINS = ['csrf', 'session'];

/** Turns the interceptors of plugins, modules, controllers and methods into stages, each only once. */
export function planInterceptors(
  planning: Planning,
  plugins: readonly PluginInterceptors[],
): (route: RouteEntry) => { outer: Stage[]; inner: Stage[] } {
  const planned = new Map<unknown, UserStage[]>();
  const stagesOf = (list: unknown, module: ModuleNode, where: string, key: unknown): UserStage[] => {
    const stages =
      planned.get(key) ?? (list as unknown[]).flatMap((one) => stageOf(one, module, where, planning) ?? []);
    planned.set(key, stages);
    return stages;
  };
  return (route) => {
    const ofPlugins = (key: 'interceptors' | 'outerInterceptors'): UserStage[] =>
      plugins.flatMap(({ [key]: list, name }) => (list ? stagesOf(list, planning.root, `${name}()`, list) : []));
    const own = inEffect(route.declared, 'interceptors').flatMap((one) =>
      stagesOf(one.value, one.module, one.where, one),
    );
    const applies = ({ description }: UserStage): boolean => appliesTo(description, route, planning.problems);
    return {
      outer: ofPlugins('outerInterceptors')
        .filter(applies)
        .map((stage) => ({ ...stage, needsEncodedBody: true })),
      inner: [...ofPlugins('interceptors'), ...own].filter(applies),
    };
  };
}

/** Checks what the interceptors ask of their chain, and records the chain in the route table. */
export function checkChain(route: RouteEntry, stages: Stage[], problems: Problems, assumePlugins: boolean): Stage[] {
  const { handler, kind } = route.info;
  const chain = route.info.chain as string[];
  const names = stages.map(({ name }) => name);
  const kept = stages.filter((stage, index) => {
    const { description } = stage as Partial<UserStage>;
    const missing = description?.dependsOn?.filter((name) => !chain.includes(name)) ?? [];
    // A 404 has no authentication and no transaction, so an interceptor that needs one leaves it alone.
    if (kind === 'unmatched' && missing.length > 0) return false;
    if (stage.name !== undefined) chain.push(stage.name);
    if (description === undefined) return true;
    route.described.push(description);
    for (const name of missing.filter((one) => !(assumePlugins && FROM_PLUGINS.includes(one)))) {
      const later = names.includes(name);
      problems.add(
        'INTERCEPTOR_DEPENDENCY',
        handler,
        `'${description.name}' depends on '${name}', which ${later ? 'runs after it' : 'is not in its chain'}.`,
        later ? `List '${name}' first.` : `Add '${name}' to the route, or narrow '${description.name}' with appliesTo.`,
      );
    }
    for (const name of description.conflictsWith ?? []) {
      if (!names.some((other, at) => other === name && at !== index)) continue;
      const cause = `'${description.name}' conflicts with '${name}', and both are in its chain.`;
      problems.add('INTERCEPTOR_CONFLICT', handler, cause, 'Remove one of them from the route.');
    }
    return true;
  });
  Object.freeze(chain);
  return kept;
}

function stageOf(given: unknown, module: ModuleNode, where: string, planning: Planning): UserStage | undefined {
  if (refuseNestInterceptor(given, where, planning.problems)) return undefined;
  const fault = faultOf(given, where, planning.problems);
  if (fault !== undefined) {
    const fix =
      'Give a function (ctx, next), an object or a class with intercept(ctx, next), or before, after and onError.';
    planning.problems.add(given === undefined ? 'CIRCULAR_IMPORT' : 'INVALID_INTERCEPTOR', where, fault, fix);
    return undefined;
  }
  const description = describeInterceptor(given as InterceptorLike);
  const { name } = description;
  if (isInterceptorClass(given))
    return { name, description, intercept: injected(planning.wiring.construct(module, given, where)) };
  const interceptor =
    typeof given === 'function' ? { intercept: given as InterceptorFunction } : (given as Interceptor);
  return { name, description, intercept: (ctx, next) => callInterceptor(interceptor, ctx, next) };
}

function injected(dependency: Dependency<Interceptor>): Stage['intercept'] {
  return (ctx, next) => {
    const found = dependency.get(ctx);
    return found instanceof Promise
      ? found.then((built) => callInterceptor(built, ctx, next))
      : callInterceptor(found, ctx, next);
  };
}

function isInterceptorClass(given: unknown): given is Class<Interceptor> {
  return (
    typeof given === 'function' &&
    typeof (given.prototype as Partial<Interceptor> | undefined)?.intercept === 'function'
  );
}

function faultOf(given: unknown, where: string, problems: Problems): string | undefined {
  if (given === undefined) return 'an interceptor is undefined, which is what a circular import leaves.';
  if (typeof given === 'function') {
    if (isInterceptorClass(given)) return undefined;
    if (needsNew(given)) return `the class ${given.name} has no intercept method.`;
    return given.length > 2 ? 'an interceptor takes (req, res, next): wrap it in fromConnect().' : undefined;
  }
  if (!(given instanceof DefinedInterceptor)) {
    const intercepts = typeof Reflect.get(Object(given) as object, 'intercept') === 'function';
    if (intercepts) warnOfDescription(given as object, where, problems);
    return intercepts ? undefined : `${inspect(given, { depth: 0 })} is not an interceptor.`;
  }
  const { definition, fault } = given;
  if (fault !== undefined) return fault;
  if (Object(definition) !== definition) return `defineInterceptor was given ${inspect(definition)}.`;
  problems.addAll(unknownKeys('INVALID_INTERCEPTOR', where, definition, DEFINITION_KEYS));
  problems.addAll(unknownKeys('INVALID_INTERCEPTOR', where, definition.openapi ?? {}, OPENAPI_KEYS));
  if (typeof definition.name !== 'string' || definition.name === '') return 'a defined interceptor has no name.';
  const uncallable = FUNCTIONS.find((key) => !['undefined', 'function'].includes(typeof definition[key]));
  if (uncallable !== undefined) return `${uncallable} of '${definition.name}' is not a function.`;
  if (!['undefined', 'function'].includes(typeof definition.openapi?.wrap)) {
    return `openapi.wrap of '${definition.name}' is not a function.`;
  }
  if (![definition.dependsOn ?? [], definition.conflictsWith ?? []].every(Array.isArray)) {
    return `dependsOn and conflictsWith of '${definition.name}' must be lists of names.`;
  }
  const hooked = HOOKS.some((hook) => definition[hook] !== undefined);
  if (hooked !== (definition.intercept !== undefined)) return undefined;
  return `'${definition.name}' has ${hooked ? 'both intercept and hooks' : 'neither intercept nor a hook'}.`;
}

/** An object literal that describes itself. A class may have such members for its own use. */
function warnOfDescription(given: object, where: string, problems: Problems): void {
  if (describeInterceptor(given as Interceptor).name !== 'anonymous') return;
  const source = String(Reflect.get(given, 'intercept'));
  for (const key of ['dependsOn', 'conflictsWith', 'appliesTo', 'openapi', ...HOOKS]) {
    if (Reflect.get(given, key) === undefined || source.includes(`.${key}`)) continue;
    const fix = 'Pass the object to defineInterceptor(), or remove the key.';
    problems.warn('IGNORED_OPTION', where, `'${key}' of an interceptor is read only by defineInterceptor.`, fix);
  }
}

function appliesTo(description: InterceptorDescription, { info }: RouteEntry, problems: Problems): boolean {
  if (description.appliesTo === undefined) return true;
  const refuse = (cause: string, fix: string): false => {
    problems.add('INVALID_INTERCEPTOR', info.handler, `appliesTo of '${description.name}' ${cause}`, fix);
    return false;
  };
  try {
    const answer: unknown = description.appliesTo(info);
    if (!isThenable(answer)) return Boolean(answer ?? true);
    answer.then(ignore, ignore);
    return refuse('returned a promise.', 'Return true or false at once.');
  } catch (error) {
    const fix = 'Return true or false for every route. On the root module it is asked about the 404 too.';
    return refuse(`threw: ${messageOf(error) ?? 'no message'}`, fix);
  }
}
