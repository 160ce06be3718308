import { toHttpError } from '../errors/status-of';
import { ForbiddenError, UnauthorizedError } from '../errors/statuses';
import { isThenable } from '../modules/promises';
import type { Dependency } from '../modules/wiring';
import { rareWarning } from '../pipeline/logger';
import type { RequestContext } from '../pipeline/request-context';
import { andThen, type Stage, type Step } from '../pipeline/stage';
import type { Authenticator, Authorizer } from './settings';

/** Finds the user with an authenticator that is the same for every request. */
export function authenticating(authenticator: Authenticator, required: boolean): Stage {
  return { name: 'auth', intercept: (ctx, next) => authenticate(authenticator, required, ctx, next) };
}

/** Finds the user with an authenticator from the container, which may be request-scoped. */
export function authenticatingBy(dependency: Dependency<Authenticator>, required: boolean): Stage {
  return {
    name: 'auth',
    intercept(ctx, next) {
      if (!dependency.perRequest) return authenticate(dependency.value, required, ctx, next);
      return andThen(ctx, dependency.get(ctx), (made) => authenticate(made, required, ctx, next));
    },
  };
}

export function authorizing(rules: readonly Authorizer[]): Stage {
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
  if (!isThenable(found)) return admit(by, required, ctx, next, found);
  return Promise.resolve(found).then(
    (user) => {
      const { aborted } = ctx;
      if (aborted !== undefined) throw aborted;
      return admit(by, required, ctx, next, user);
    },
    (error: unknown) => refuse(by, ctx, error),
  );
}

function admit(
  by: Authenticator,
  required: boolean,
  ctx: RequestContext,
  next: Step,
  user: unknown,
): void | Promise<void> {
  // An error that was returned where it should have been thrown is truthy, and no user.
  if (user instanceof Error) refuse(by, ctx, user);
  if (user) ctx.user = user;
  else if (!required) ctx.user = undefined;
  else refuse(by, ctx, new UnauthorizedError('Credentials are missing or not valid.', { code: 'UNAUTHENTICATED' }));
  return next(ctx);
}

function refuse(by: Authenticator, ctx: RequestContext, error: unknown): never {
  const { response } = ctx;
  if (toHttpError(error, ctx.route.errors).status === 401 && response.getHeader('www-authenticate') === undefined) {
    response.header('www-authenticate', by.challenge ?? 'Bearer');
  }
  throw error;
}
