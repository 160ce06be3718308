import { Problems } from '../errors/problems';
import { toHttpError } from '../errors/status-of';
import { ForbiddenError, UnauthorizedError } from '../errors/statuses';
import type { Class } from '../modules/annotation';
import { isThenable } from '../modules/promises';
import type { Dependency } from '../modules/wiring';
import { rareWarning } from '../pipeline/logger';
import type { RequestContext } from '../pipeline/request-context';
import { andThen, type Stage, type Step } from '../pipeline/stage';
import { openApiHeader, type Feature, type Planning } from '../routing/feature';
import type { RouteEntry } from '../routing/route-entry';
import { inEffect } from '../routing/settings';
import { CHECK, injected, type ReadyMade } from './ready-made';
import { AUTH_SETTINGS, type Authenticator, type Authorizer } from './settings';

export const authentication: Feature = {
  settings: AUTH_SETTINGS,
  plan: (planning) => (route) => ({
    early: planAuthentication(route, planning),
    outer: route.info.authorize.length > 0 ? authorizing(route.info.authorize) : undefined,
  }),
  guards: ({ auth, authenticator, authorize }) => [
    ...(auth === 'none' ? [] : [authenticator]),
    ...(auth === 'required' ? [auth] : []),
    ...authorize,
  ],
  openapi({ auth, authenticator, authorize }) {
    if (auth === 'none') return;
    const headers = { 'WWW-Authenticate': openApiHeader('How to authenticate.') };
    // A class is not constructed here, so it tells its schemes in a static member.
    const schemes = (authenticator as Partial<Authenticator>).securitySchemes ?? {};
    return {
      security: { schemes, optional: auth === 'optional' },
      responses: {
        401: auth === 'required' && { description: 'Credentials are missing or not valid.', headers },
        403: authorize.length > 0 && { description: 'The request is not allowed.' },
      },
    };
  },
};

/** The stage that finds a route's user, if the route wants one. */
function planAuthentication(route: RouteEntry, planning: Planning): Stage | undefined {
  const { auth, handler } = route.info;
  const [declared] = inEffect(route.declared, 'authenticator');
  const given = declared?.value as ReadyMade | Class<ReadyMade> | undefined;
  // A key in a query is a secret also on the routes that do not ask for it.
  if (typeof given === 'object') adopt(given, planning);
  if (auth === 'none') return undefined;
  if (declared === undefined || given === undefined) {
    const cause = `auth is '${auth}', but no authenticator is set.`;
    const fix = 'Add @UseAuthenticator(…), or set `authenticator` on its module or on one above it.';
    planning.problems.add('MISSING_AUTHENTICATOR', handler, cause, fix);
    return undefined;
  }
  if (typeof given === 'object') {
    if (given.needs !== undefined) planning.wiring.require(declared.module, given.needs, declared.where);
    given[CHECK]?.(planning, declared.where);
    const { injection } = given;
    const wanted = injection?.tokens.map((token) => planning.wiring.require(declared.module, token, declared.where));
    const value = injection && wanted ? injected(given, injection, wanted) : given;
    return authenticating({ perRequest: false, value, get: () => value }, auth === 'required');
  }

  const refuse = (): void =>
    planning.problems.add(
      'INVALID_SETTING',
      declared.where,
      `the authenticator ${given.name || 'function'} has no authenticate method.`,
      'Give an object or a class with authenticate(ctx), or call a factory such as bearerAuth({ verify }).',
    );
  if (!isClass(given)) {
    refuse();
    return undefined;
  }
  const dependency = planning.wiring.construct(declared.module, given, declared.where);
  planning.whenStarted(() => {
    if (dependency.perRequest) return;
    // It may be a field or come from a factory, so only the instance can tell.
    if (typeof (dependency.value as Partial<ReadyMade> | undefined)?.authenticate !== 'function') refuse();
    else adopt(dependency.value, planning);
  });
  return authenticating(dependency, auth === 'required');
}

function adopt({ problems, secretQueryKeys = [] }: ReadyMade, planning: Planning): void {
  if (problems instanceof Problems) planning.problems.collect(() => problems.throwIfAny());
  for (const key of secretQueryKeys) planning.app.secretQueryKeys.add(key);
}

function isClass(type: Class): boolean {
  const prototype = type.prototype as object | undefined;
  return prototype !== undefined && ('authenticate' in prototype || /^class\b/.test(type.toString()));
}

/** Finds the user. An authenticator from the container may be request-scoped. */
function authenticating(dependency: Dependency<Authenticator>, required: boolean): Stage {
  return {
    name: 'auth',
    intercept(ctx, next) {
      if (!dependency.perRequest) return authenticate(dependency.value, required, ctx, next);
      return andThen(ctx, dependency.get(ctx), (made) => authenticate(made, required, ctx, next));
    },
  };
}

function authorizing(rules: readonly Authorizer[]): Stage {
  const warn = rareWarning('an authorize rule gave something other than a boolean, which counts as false');
  function check(ctx: RequestContext, next: Step, index: number): void | Promise<void> {
    const rule = rules[index];
    if (rule === undefined) return next(ctx);
    return andThen<unknown>(ctx, rule(ctx.user, ctx), (verdict) => {
      if (verdict === true) return check(ctx, next, index + 1);
      // A truthy slip, such as a rule's factory passed uncalled, must not let everyone in.
      if (verdict) warn(ctx);
      throw new ForbiddenError('You may not do this.', { code: 'FORBIDDEN' });
    });
  }
  return { name: 'authorize', intercept: (ctx, next) => check(ctx, next, 0) };
}

function authenticate(by: Authenticator, required: boolean, ctx: RequestContext, next: Step): void | Promise<void> {
  let found: unknown;
  try {
    found = by.authenticate(ctx);
  } catch (error) {
    refuse(by, ctx, error);
  }
  if (!isThenable(found)) return next(admit(by, required, ctx, found));
  return Promise.resolve(found).then(
    (user) => {
      ctx.throwIfAborted();
      return next(admit(by, required, ctx, user));
    },
    (error: unknown) => refuse(by, ctx, error),
  );
}

function admit(by: Authenticator, required: boolean, ctx: RequestContext, user: unknown): RequestContext {
  // An error that was returned where it should have been thrown is truthy, and no user.
  if (user instanceof Error) refuse(by, ctx, user);
  if (user) ctx.user = user;
  else if (!required) ctx.user = undefined;
  else refuse(by, ctx, new UnauthorizedError('Credentials are missing or not valid.', { code: 'UNAUTHENTICATED' }));
  return ctx;
}

function refuse(by: Authenticator, ctx: RequestContext, error: unknown): never {
  const { response } = ctx;
  if (toHttpError(error, ctx.route.errors).status === 401 && response.getHeader('www-authenticate') === undefined) {
    response.header('www-authenticate', by.challenge ?? 'Bearer');
  }
  throw error;
}
