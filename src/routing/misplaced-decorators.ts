import { lineage, type Annotation, type Class, type Member } from '../modules/annotation';
import type { ModuleGraph } from '../modules/graph';
import { fixedHeaders, redirects, routeDeclarations, signedRoutes, statusCodes } from './controller';
import { writtenSettings, type SettingKey, type Settings } from './settings';

const FOR_ROUTES: readonly (readonly [string, Annotation<unknown>])[] = [
  ['@HttpCode()', statusCodes],
  ['@Header()', fixedHeaders],
  ['@Redirect()', redirects],
  ['@Signed()', signedRoutes],
];
const ANNOTATIONS = [writtenSettings, ...FOR_ROUTES.map(([, annotation]) => annotation)];

/** Refuses a decorator that stands where no route reads it: its author believes that `@Auth()` protects something. */
export function refuseMisplacedDecorators({ modules }: ModuleGraph, { rules, keys, problems }: Settings): void {
  const onProviders = keys.filter((key) => rules[key].onProviders !== undefined);
  const allowed = onProviders.map((key) => rules[key].onProviders).join(' or ');
  const refuse = (type: Class, member: Member | undefined, found: readonly string[], fix: string): void => {
    const where = member === undefined ? type.name : `${type.name}.${String(member)}`;
    for (const what of found) problems.add('INVALID_SETTING', where, `${what} has no effect here.`, fix);
  };
  const checkMethods = (type: Class, fix: string): void => {
    for (const member of new Set(ANNOTATIONS.flatMap((annotation) => annotation.members(type)))) {
      if (routeDeclarations.nearest(type, member).length === 0)
        refuse(type, member, written(type, member, onProviders), fix);
    }
  };

  const controllers = new Set(modules.flatMap((module) => module.controllers));
  for (const type of controllers) checkMethods(type, 'The method is not a route: add @Get(), @Post() or the like.');

  const served = new Set([...controllers].flatMap(lineage));
  for (const module of modules) {
    refuse(
      module.type,
      undefined,
      written(module.type, undefined, []),
      'A module takes settings as keys of @Module().',
    );
    for (const provider of module.providers.flat()) {
      const type = typeof provider === 'function' ? provider : (provider as { useClass?: unknown } | null)?.useClass;
      if (typeof type !== 'function' || served.has(type as Class)) continue;
      if (routeDeclarations.members(type as Class).length > 0) {
        const cause = `it has routes, but ${module.name} lists it as a provider, so none is served.`;
        problems.add('INVALID_CONTROLLER', type.name, cause, 'Move it to controllers.');
        continue;
      }
      const fix = `Move it to a controller or a route. Only ${allowed} works on a provider.`;
      refuse(type as Class, undefined, written(type as Class, undefined, onProviders), fix);
      checkMethods(type as Class, fix);
    }
  }
}

function written(type: Class, member: Member | undefined, except: readonly SettingKey[]): string[] {
  const settings = writtenSettings.all(type, member).filter(({ key }) => !except.includes(key));
  const others = FOR_ROUTES.filter(([, annotation]) => annotation.all(type, member).length > 0);
  return [...settings.map(({ key }) => `the setting '${key}'`), ...others.map(([name]) => name)];
}
