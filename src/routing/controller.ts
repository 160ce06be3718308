import { Annotation } from '../modules/annotation';
import type { HeaderValue } from '../response/headers';

/** A decorator for a controller or for one of its methods. */
export type RouteDecorator = ClassDecorator & MethodDecorator;

interface RouteDeclaration {
  readonly kind: 'route' | 'mount';
  readonly methods: readonly string[];
  readonly path: string;
}

export const controllerPrefixes = new Annotation<string>();
export const routeDeclarations = new Annotation<RouteDeclaration>();
export const routeNames = new Annotation<string>();
export const statusCodes = new Annotation<number>();
export const fixedHeaders = new Annotation<readonly [string, HeaderValue]>();
export const redirects = new Annotation<{ readonly url: string; readonly status: number }>();
export const signedRoutes = new Annotation<true>();

/** A decorator that records `value` and does nothing else. */
export function recording<T>(annotation: Annotation<T>, value: T): RouteDecorator {
  return (target: object, member?: string | symbol) => annotation.add(target, member, value);
}

/**
 * Marks a class whose methods are routes. List it in a module's `controllers`.
 *
 * @example
 * @Controller('/users')
 * class UsersController {
 *   @Get('/:id') get(@Param('id') id: number) {}
 * }
 */
export function Controller(prefix = ''): ClassDecorator {
  return recording(controllerPrefixes, prefix);
}

/**
 * A route for one or more HTTP methods.
 *
 * @example
 * @Route(['PUT', 'PATCH'], '/:id') update() {}
 */
export function Route(methods: string | readonly string[], path = ''): MethodDecorator {
  return recording(routeDeclarations, { kind: 'route', methods: [methods].flat(), path });
}

/** A GET route. It answers HEAD too. */
export const Get = (path?: string): MethodDecorator => Route('GET', path);
/** A POST route. Its status is 201 unless one is set. */
export const Post = (path?: string): MethodDecorator => Route('POST', path);
export const Put = (path?: string): MethodDecorator => Route('PUT', path);
export const Patch = (path?: string): MethodDecorator => Route('PATCH', path);
export const Delete = (path?: string): MethodDecorator => Route('DELETE', path);
export const Head = (path?: string): MethodDecorator => Route('HEAD', path);
export const Options = (path?: string): MethodDecorator => Route('OPTIONS', path);
/** A route for every HTTP method. */
export const All = (path?: string): MethodDecorator => Route('*', path);

/**
 * Takes every HTTP method at `prefix` and below. The method sees `ctx.path` without the prefix.
 *
 * @example
 * @Mount('/legacy') forward(@Ctx() ctx: Context) { return fetch(upstream + ctx.url); }
 */
export function Mount(prefix: string): MethodDecorator {
  return recording(routeDeclarations, { kind: 'mount', methods: ['*'], path: prefix });
}

/**
 * Names a route, so that `Urls` can build links to it.
 *
 * @example
 * @Get('/:id') @Name('user') get() {}
 */
export function Name(name: string): MethodDecorator {
  return recording(routeNames, name);
}

/** The status of a success. One that the handler sets wins. */
export function HttpCode(status: number): MethodDecorator {
  return recording(statusCodes, status);
}

/** A header of a success. It goes when anything throws. */
export function Header(name: string, value: string | number | readonly string[]): RouteDecorator {
  return recording(fixedHeaders, [name, value]);
}

/** Redirects when the handler succeeds. The handler may return `{ url, statusCode }` to choose either itself. */
export function Redirect(url = '', status = 302): MethodDecorator {
  return recording(redirects, { url, status });
}

/** Admits only links made by `urls.sign`, unaltered and in time. */
export function Signed(): RouteDecorator {
  return recording(signedRoutes, true);
}

/**
 * Bundles decorators into one, as if they were written in this order.
 *
 * @example
 * const AdminOnly = () => applyDecorators(Auth(), Authorize((user: User) => user.admin));
 */
export function applyDecorators(
  ...decorators: readonly (ClassDecorator | MethodDecorator | PropertyDecorator)[]
): RouteDecorator & PropertyDecorator {
  const bundle = (target: object, member?: string | symbol, descriptor?: PropertyDescriptor): unknown =>
    member === undefined
      ? Reflect.decorate(decorators as ClassDecorator[], target as () => void)
      : Reflect.decorate(decorators as MethodDecorator[], target, member, descriptor);
  return bundle as RouteDecorator & PropertyDecorator;
}
