// What NestJS's decorators of controllers and routes leave behind. Holdfast acts on none of it.
import 'reflect-metadata';
import type { Problems } from '../errors/problems';
import { lineage, type Class, type Member } from '../modules/annotation';
import type { ModuleGraph } from '../modules/graph';
import { argumentSources } from './argument';
import { controllerPrefixes, fixedHeaders, redirects, routeDeclarations, statusCodes } from './controller';

/** A class, or one of its methods. */
interface Site {
  readonly type: Class;
  readonly member?: Member;
}

interface Foreign {
  readonly what: string;
  readonly fix: string;
  /** Whether the app may do what its author meant without it, so that a warning is enough. */
  readonly mayWork?: (site: Site, value: unknown) => boolean;
}

const ours = (name: string): string => `Import ${name} from 'holdfast', and remove NestJS's.`;
const always = (): boolean => true;

/** By metadata key. Any other key, such as those of `@SetMetadata` and `@nestjs/swagger`, is harmless. */
const FOREIGN = new Map<unknown, Foreign>(
  Object.entries<Foreign>({
    __guards__: { what: '@UseGuards()', fix: 'Use @Auth() or @Authorize() instead.' },
    __interceptors__: {
      what: '@UseInterceptors()',
      fix: "Import UseInterceptors from 'holdfast', and give it an interceptor (ctx, next).",
    },
    __pipes__: {
      what: '@UsePipes()',
      fix: "Remove it: arguments are validated by their types. For a pipe of your own, use the option 'sanitize'.",
    },
    __exceptionFilters__: { what: '@UseFilters()', fix: 'Use @MapError() or @OnError() instead.' },
    'class_serializer:options': { what: '@SerializeOptions()', fix: 'Use @Returns() or @Exclude() instead.' },
    __controller__: {
      what: '@Controller()',
      fix: `${ours('Controller')} A host goes in @Host().`,
      mayWork: ({ type }) => controllerPrefixes.nearest(type).length > 0 && !Reflect.getMetadata('host', type),
    },
    method: {
      what: 'route decorator',
      fix: ours('Get, Post or the like'),
      mayWork: ({ type, member }) => routeDeclarations.nearest(type, member).length > 0,
    },
    __httpCode__: { what: '@HttpCode()', fix: ours('HttpCode'), mayWork: mayHaveStatus },
    __headers__: { what: '@Header()', fix: ours('Header'), mayWork: hasHeaders },
    __redirect__: {
      what: '@Redirect()',
      fix: ours('Redirect'),
      mayWork: ({ type, member }) => redirects.nearest(type, member).length > 0,
    },
    __renderTemplate__: { what: '@Render()', fix: ours('Render') },
    __version__: { what: '@Version()', fix: "Put the version in the route's path.", mayWork: always },
    'THROTTLER:LIMIT': { what: '@Throttle()', fix: 'Use @RateLimit() instead.' },
    SCHEDULER_TYPE: {
      what: '@Cron(), @Interval() or @Timeout()',
      fix: 'Start the timer from onInit().',
      mayWork: always,
    },
    EVENT_LISTENER_METADATA: { what: '@OnEvent()', fix: 'Subscribe from onInit().', mayWork: always },
  }),
);

export function isNestController(type: Class): boolean {
  return Reflect.hasMetadata('__controller__', type);
}

/** Refuses what a route would silently lack, such as a guard, and warns of the rest. */
export function checkNestDecorators({ modules }: ModuleGraph, problems: Problems): void {
  const serving = new Set(modules.flatMap((module) => [module.type, ...module.controllers]));
  for (const type of serving) checkClass(type, true, problems);
  for (const provider of new Set(modules.flatMap((module) => module.providers.flat()))) {
    const type = typeof provider === 'function' ? provider : (provider as { useClass?: unknown } | null)?.useClass;
    if (typeof type === 'function' && !serving.has(type as Class)) checkClass(type as Class, false, problems);
  }
}

function checkClass(type: Class, serves: boolean, problems: Problems): void {
  const report = ({ member }: Site, { what, fix }: Foreign, mayWork: boolean): void => {
    const where = member === undefined ? type.name : `${type.name}.${String(member)}`;
    const cause = `NestJS's ${what} has no effect in Holdfast.`;
    if (mayWork || !serves) problems.warn('FOREIGN_HOOK', where, cause, fix);
    else problems.add('FOREIGN_DECORATOR', where, cause, fix);
  };
  const read = (target: object, site: Site): void => {
    for (const key of Reflect.getOwnMetadataKeys(target) as unknown[]) {
      // The throttler appends the name of a limit to its key.
      const foreign = FOREIGN.get(typeof key === 'string' ? key.replace(/^(THROTTLER:LIMIT).*/, '$1') : key);
      if (foreign === undefined) continue;
      const value: unknown = Reflect.getOwnMetadata(key, target);
      if (value === undefined || (Array.isArray(value) && value.length === 0)) continue;
      // Other libraries use so plain a key too. NestJS's holds a number, and comes with a path.
      if (key === 'method' && !(typeof value === 'number' && Reflect.hasOwnMetadata('path', target))) continue;
      report(site, foreign, foreign.mayWork?.(site, value) ?? false);
    }
  };
  for (const link of lineage(type)) {
    read(link, { type });
    const prototype = Object(link.prototype) as object;
    for (const member of Reflect.ownKeys(prototype)) {
      const method: unknown = Object.getOwnPropertyDescriptor(prototype, member)?.value;
      if (member === 'constructor' || typeof method !== 'function') continue;
      const site = { type, member };
      read(method, site);
      for (const { index, pipes } of argumentsOf(link, member)) {
        const what = `${pipes?.length ? 'pipe' : 'decorator'} on parameter ${index + 1}`;
        const fix = "Use a parameter decorator from 'holdfast'. The parameter's type does the work of a pipe.";
        const filled = argumentSources.nearest(type, member).some((source) => source.index === index);
        report(site, { what, fix }, filled && !pipes?.length);
      }
    }
  }
}

function argumentsOf(type: Class, member: Member): { index: number; pipes?: unknown[] }[] {
  const found = Reflect.getOwnMetadata('__routeArguments__', type, member) as
    Record<string, { index: number; pipes?: unknown[] }> | undefined;
  return found === undefined ? [] : Object.values(found);
}

function mayHaveStatus({ type, member }: Site, status: unknown): boolean {
  if (statusCodes.nearest(type, member).length > 0 || status === 204) return true;
  const posts = routeDeclarations.nearest(type, member).some(({ methods }) => methods.includes('POST'));
  return status === (posts ? 201 : 200);
}

function hasHeaders({ type, member }: Site, headers: unknown): boolean {
  const set = [...fixedHeaders.all(type), ...fixedHeaders.all(type, member)].map(([name]) => name.toLowerCase());
  return (headers as { name: string }[]).every(({ name }) => set.includes(name.toLowerCase()));
}
