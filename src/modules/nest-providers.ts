// What NestJS's decorators of providers and modules leave on a class. Holdfast acts on none of it.
import 'reflect-metadata';
import type { Problems } from '../errors/problems';
import { isRecord } from '../errors/rules';
import type { Class } from './annotation';
import { tokenName } from './token';

const GLOBAL_TOKENS = new Map<unknown, string>([
  ['APP_GUARD', "Set 'authenticator', 'auth' or 'authorize' on the root module instead."],
  ['APP_INTERCEPTOR', "List a Holdfast interceptor in 'interceptors' of the root module instead."],
  ['APP_PIPE', 'Remove it: every argument is converted and validated by its declared type.'],
  ['APP_FILTER', "Set 'errors' or 'onError' on the root module instead."],
]);
const MODULE_LISTS = ['imports', 'controllers', 'providers', 'exports'];

// The values of NestJS's Scope.
const TRANSIENT = 1;
const REQUEST = 2;

function listed(metadata: unknown): readonly unknown[] {
  return Array.isArray(metadata) ? metadata : [];
}

/** Refuses a provider such as `APP_GUARD`, and tells whether it was one. */
export function refuseNestToken(token: unknown, where: string, problems: Problems): boolean {
  const fix = GLOBAL_TOKENS.get(token);
  if (fix === undefined) return false;
  problems.add('FOREIGN_DECORATOR', where, `NestJS's ${String(token)} would be applied to no route.`, fix);
  return true;
}

export function isNestModule(type: Class): boolean {
  return MODULE_LISTS.some((key) => Array.isArray(Reflect.getMetadata(key, type)));
}

export function checkNestModule(type: Class, problems: Problems): void {
  const configure: unknown = Reflect.get(Object(type.prototype) as object, 'configure');
  if (typeof configure === 'function' && configure.length > 0) {
    const cause = "NestJS's configure(consumer) is never called, so its middleware would not run.";
    const fix = "List the middleware in the module's 'interceptors', with fromConnect() if it takes (req, res, next).";
    problems.add('FOREIGN_DECORATOR', `${type.name}.configure`, cause, fix);
  }
  for (const provider of listed(Reflect.getMetadata('providers', type))) {
    if (isRecord(provider)) refuseNestToken(provider.provide, type.name, problems);
  }
  if (MODULE_LISTS.every((key) => listed(Reflect.getMetadata(key, type)).length === 0)) return;
  const fix = "List it in the @Module() of 'holdfast', and remove NestJS's.";
  problems.warn('FOREIGN_HOOK', type.name, "what NestJS's @Module() lists is not loaded.", fix);
}

/** For a class that Holdfast has been told no scope of. */
export function checkNestScope(type: Class, problems: Problems): void {
  const options: unknown = Reflect.getMetadata('scope:options', type);
  const scope = isRecord(options) ? options.scope : undefined;
  const fix = (name: string): string => `Use @Injectable({ scope: '${name}' }) from 'holdfast'.`;
  if (scope === REQUEST) {
    const cause = "NestJS's Scope.REQUEST is not read, so all requests would share one instance.";
    problems.add('FOREIGN_DECORATOR', type.name, cause, fix('request'));
  } else if (scope === TRANSIENT) {
    const cause = "NestJS's Scope.TRANSIENT is not read, so all that inject it share one instance.";
    problems.warn('FOREIGN_HOOK', type.name, cause, fix('transient'));
  }
}

export function checkNestProperties(type: Class, problems: Problems): void {
  const optional = listed(Reflect.getMetadata('optional:properties_metadata', type));
  for (const { key } of listed(Reflect.getMetadata('self:properties_metadata', type)) as { key: string | symbol }[]) {
    const where = `${type.name}.${String(key)}`;
    const cause = "NestJS's @Inject() does not fill a property here.";
    const fix = "Make it a parameter of the constructor, with @Inject(token) from 'holdfast'.";
    if (optional.includes(key)) problems.warn('FOREIGN_HOOK', where, cause, fix);
    else problems.add('FOREIGN_DECORATOR', where, cause, fix);
  }
}

/** Compares what Holdfast would inject into a constructor with what NestJS was told, and tells whether it may stand. */
export function checkNestParameter(
  owner: Class,
  index: number,
  ours: { readonly token: unknown; readonly optional: boolean; readonly explicit: boolean },
  problems: Problems,
): boolean {
  const where = `${owner.name}, argument ${index + 1}`;
  const optional = listed(Reflect.getOwnMetadata('optional:paramtypes', owner)).includes(index);
  if (optional && !ours.optional) {
    problems.warn('FOREIGN_HOOK', where, "NestJS's @Optional() is not read.", "Import Optional from 'holdfast'.");
  }
  const injected = listed(Reflect.getOwnMetadata('self:paramtypes', owner)) as { index: number; param: unknown }[];
  // NestJS copies a base class's entries in front of the class's own.
  const inherited = listed(Reflect.getMetadata('self:paramtypes', Object.getPrototypeOf(owner) as object));
  const named = injected.findLast((entry) => entry.index === index && !inherited.includes(entry))?.param;
  const token: unknown =
    isRecord(named) && typeof named.forwardRef === 'function' ? Reflect.apply(named.forwardRef, named, []) : named;
  if (token === undefined || ours.explicit || token === ours.token) return true;
  const cause = `NestJS's @Inject(${tokenName(token)}) is not read, so the parameter would not get that provider.`;
  const fix = token === 'REQUEST' ? 'Inject Context instead.' : "Import Inject from 'holdfast'.";
  if (optional) problems.warn('FOREIGN_HOOK', where, cause, fix);
  else problems.add('FOREIGN_DECORATOR', where, cause, fix);
  return optional;
}
