import type { Problems } from '../errors/problems';
import { unknownKeys } from '../errors/suggestions';
import { needsNew, type Class, type Member } from '../modules/annotation';
import type { ModuleNode } from '../modules/graph';
import { argumentSources } from './argument';
import { controllerPrefixes, routeDeclarations, routeNames } from './controller';
import { scanLinks, type OutsideLink } from './links/outside-links';
import { isNestController } from './nest-decorators';
import type { RouteEntry } from './route-entry';
import type { Declared, Settings } from './settings';

/** A route as it was written, before its module's place is known. */
export interface FoundRoute {
  readonly kind: 'route' | 'mount';
  readonly methods: readonly unknown[];
  readonly prefix: string;
  readonly path: string;
  readonly name: string | undefined;
  readonly where: string;
  readonly declared: readonly Declared[];
  readonly target: Pick<RouteEntry, 'module' | 'method' | 'handler' | 'buffer' | 'forwardErrors'>;
}

export interface ScannedModule {
  readonly prefix: string;
  readonly namePrefix: string;
  readonly declared: readonly Declared[];
  readonly routes: readonly FoundRoute[];
  readonly links: readonly OutsideLink[];
}

const STRUCTURE = ['module', 'imports', 'children', 'controllers', 'providers', 'exports', 'global'];
const MODULE_KEYS = [...STRUCTURE, 'routes', 'mounts', 'links', 'prefix', 'namePrefix'];
const LISTED_KEYS = {
  route: ['method', 'path', 'name', 'handler'],
  mount: ['path', 'name', 'handler', 'buffer', 'forwardErrors'],
};

export function scanModule(module: ModuleNode, settings: Settings): ScannedModule {
  const { problems } = settings;
  const { name, options } = module;
  problems.addAll(unknownKeys('INVALID_MODULE', name, options, [...MODULE_KEYS, ...settings.keys]));
  return {
    prefix: text(options.prefix, 'prefix', name, problems) ?? '',
    namePrefix: text(options.namePrefix, 'namePrefix', name, problems) ?? '',
    declared: settings.inKeys(options, module, name),
    links: scanLinks(module, problems),
    routes: [
      ...module.controllers.flatMap((type) => scanController(type, module, settings)),
      ...scanList('route', module, settings),
      ...scanList('mount', module, settings),
    ],
  };
}

function scanController(type: Class, module: ModuleNode, settings: Settings): FoundRoute[] {
  const { problems } = settings;
  const prefixes = controllerPrefixes.nearest(type);
  if (prefixes.length === 0) {
    // `checkNestDecorators` names the cause.
    if (isNestController(type)) return [];
    const cause = `it is among the controllers of ${module.name} but has no @Controller().`;
    problems.add('INVALID_CONTROLLER', type.name, cause, 'Add the decorator, or move the class to providers.');
    return [];
  }
  const prefix = text(prefixes[0], 'prefix', type.name, problems) ?? '';
  const shared = settings.inDecorators(type, undefined, module);
  const members = new Set([
    ...routeDeclarations.members(type),
    ...routeNames.members(type),
    ...argumentSources.members(type),
  ]);
  return [...members].flatMap((member) => {
    const where = `${type.name}.${String(member)}`;
    if (!isRoute(type, member, where, problems)) return [];
    const name = text(routeNames.nearest(type, member)[0], 'name', where, problems);
    const declared = [...shared, ...settings.inDecorators(type, member, module)];
    const target = { module, method: { type, member } };
    return routeDeclarations.nearest(type, member).map(({ kind, methods, path }) => {
      return { kind, methods, prefix, path: text(path, 'path', where, problems) ?? '', name, where, declared, target };
    });
  });
}

function isRoute(type: Class, member: Member, where: string, problems: Problems): boolean {
  if (routeDeclarations.nearest(type, member).length === 0) {
    const cause = 'it has @Name() or argument decorators, but is not a route.';
    problems.add('INVALID_ROUTE', where, cause, 'Add @Get(), @Post() or the like.');
    return false;
  }
  if (routeNames.nearest(type, member).length > 1) {
    problems.add('INVALID_ROUTE', where, 'it has more than one @Name().', 'Keep one.');
  }
  if (typeof Reflect.get(type.prototype as object, member) === 'function') return true;
  problems.add('INVALID_ROUTE', where, 'it is static, or not a method.', 'Make it an ordinary method.');
  return false;
}

function scanList(kind: 'route' | 'mount', module: ModuleNode, settings: Settings): FoundRoute[] {
  const { problems } = settings;
  return [module.options[`${kind}s`] ?? []].flat().flatMap((listed: unknown, index) => {
    const where = `${module.name}.${kind}s[${index}]`;
    const given = (listed ?? {}) as Readonly<Record<string, unknown>>;
    const { handler, buffer } = given;
    if (typeof given.path !== 'string' || !(typeof handler === 'function' || (kind === 'mount' && handler))) {
      const form = kind === 'route' ? '{ method, path, handler(ctx) }' : '{ path, handler }';
      problems.add('INVALID_ROUTE', where, 'it lacks a path or a handler.', `Write ${form}.`);
      return [];
    }
    problems.addAll(unknownKeys('INVALID_ROUTE', where, given, [...LISTED_KEYS[kind], ...settings.keys]));
    if (needsNew(handler)) {
      const fix = 'Give a function (ctx). A controller goes in controllers, and a module in children.';
      problems.add('INVALID_ROUTE', where, 'its handler is a class.', fix);
    } else if (kind === 'route' && typeof handler === 'function' && handler.length > 1) {
      const fix = "Write handler(ctx), or mount a Node listener with nodeHandler() from 'holdfast/web'.";
      problems.add('INVALID_ROUTE', where, 'its handler takes more than a context.', fix);
    }
    for (const key of ['buffer', 'forwardErrors']) {
      if (given[key] === undefined || typeof given[key] === 'boolean') continue;
      problems.add('INVALID_ROUTE', where, `its '${key}' is not a boolean.`, 'Give true or false.');
    }
    return {
      kind,
      methods: kind === 'mount' ? ['*'] : [given.method ?? []].flat(),
      prefix: '',
      path: given.path,
      name: text(given.name, 'name', where, problems),
      where,
      declared: settings.inKeys(given, module, where),
      target: { module, handler, buffer: buffer !== false, forwardErrors: given.forwardErrors === true },
    };
  });
}

function text(value: unknown, what: string, where: string, problems: Problems): string | undefined {
  if (value === undefined || typeof value === 'string') return value;
  problems.add('INVALID_ROUTE', where, `its ${what} is not a string.`, `Give one string as the ${what}.`);
  return undefined;
}
