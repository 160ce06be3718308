import { toHttpError } from '../errors/status-of';
import type { Context } from './context';
import type { Interceptor, InterceptorDefinition, InterceptorDescription, InterceptorLike, Next } from './interceptor';

/** An interceptor that start-up can check the chain of. */
export class DefinedInterceptor implements Interceptor {
  constructor(
    readonly definition: InterceptorDefinition,
    /** Why it cannot work, for start-up to report. */
    readonly fault?: string,
  ) {}

  intercept(ctx: Context, next: Next): void | Promise<void> {
    return this.definition.intercept ? this.definition.intercept(ctx, next) : this.#runHooks(ctx, next);
  }

  async #runHooks(ctx: Context, next: Next): Promise<void> {
    const { definition } = this;
    await definition.before?.(ctx);
    try {
      await next();
    } catch (error) {
      const { status, body } = ctx.response;
      await definition.onError?.(toHttpError(error, ctx.route.errors), ctx);
      if (ctx.response.status === status && sameBody(ctx.response.body, body)) throw error;
      return;
    }
    await definition.after?.(ctx);
  }
}

function sameBody(now: unknown, before: unknown): boolean {
  return Buffer.isBuffer(now) && Buffer.isBuffer(before) ? now.equals(before) : now === before;
}

/**
 * An interceptor with a name, so that a chain that lacks what it depends on stops start-up.
 *
 * @example
 * const audit = defineInterceptor({ name: 'audit', dependsOn: ['auth'], after: (ctx) => ctx.log.info('done') });
 */
export function defineInterceptor(definition: InterceptorDefinition): Interceptor {
  return new DefinedInterceptor(definition);
}

export function describeInterceptor(interceptor: InterceptorLike): InterceptorDescription {
  if (interceptor instanceof DefinedInterceptor) return interceptor.definition;
  const { name } = typeof interceptor === 'function' ? interceptor : interceptor.constructor;
  return { name: name === '' || name === 'Object' ? 'anonymous' : name };
}
