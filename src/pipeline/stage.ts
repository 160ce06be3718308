import type { RequestContext } from './request-context';

/** The rest of a route. It returns a native promise only if something in it had to wait, and may throw at once. */
export type Step = (ctx: RequestContext) => void | Promise<void>;

/** An interceptor in the form that routes are composed from. */
export interface Stage {
  /** How the route table lists it. The second half of a feature has no name. */
  readonly name?: string;
  intercept(ctx: RequestContext, next: Step): void | Promise<void>;
}

/** Folds the stages, outermost first, into one function. */
export function compose(stages: readonly Stage[], last: Step): Step {
  return stages.reduceRight<Step>((next, stage) => (ctx) => stage.intercept(ctx, next), last);
}

export function ignore(): void {
  // For a failure that is reported some other way.
}
