import { planCache } from '../caching/feature';
import { planBody } from '../input/body-plan';
import { planCall } from '../input/feature';
import { planOutput } from '../output/plan';
import { buffering } from '../pipeline/buffering';
import { encoding } from '../pipeline/encoding';
import { errorMapping } from '../pipeline/error-mapping';
import type { RequestContext, RouteRuntime } from '../pipeline/request-context';
import { compose, type Stage, type Step } from '../pipeline/stage';
import { timeout } from '../pipeline/timeout';
import type { Planning } from '../routing/feature';
import { handlerStep, planSignature } from '../routing/handler-step';
import { checkChain, planInterceptors } from '../routing/interceptor-stages';
import type { RouteEntry } from '../routing/route-entry';
import { planTransactions } from '../transactions/feature';
import type { AppOptions } from './options';
import { planSecurity } from './security-plan';

export interface CompiledRoute {
  readonly entry: RouteEntry;
  readonly runtime: RouteRuntime;
  readonly serve: Step;
}

/** What the route runs at its centre, when that is not a controller's method. */
export type Invoke = (ctx: RequestContext) => unknown;

/** From here on, a throw takes back whatever is done to the response. */
const CHECKPOINT: Stage = {
  intercept(ctx, next) {
    ctx.response.held.handlerStarts();
    return next(ctx);
  },
};

/** Gives the function that composes a route, once, from only the stages that it uses. */
export function routeCompiler(
  planning: Planning,
  options: AppOptions | undefined,
): (route: RouteEntry, invoke: Invoke | undefined, mount?: Stage) => CompiledRoute {
  const securityOf = planSecurity(planning);
  const transactionOf = planTransactions(planning);
  const cacheOf = planCache(planning);
  const interceptorsOf = planInterceptors(planning, options?.plugins ?? []);

  return (route, invoke, mount) => {
    const { info } = route;
    const transaction = transactionOf(route);
    const cache = cacheOf(route);
    const interceptors = interceptorsOf(route);
    const output = planOutput(route, planning);
    const call = invoke === undefined ? planCall(route, planning) : { bind: undefined, invoke };
    // Error mapping encodes whatever reaches it, which is soon enough unless a stage between needs the outcome.
    const encodesEarly = info.timeout !== false || interceptors.outer.length > 0 || cache !== undefined;

    // The order of every route's stages, outermost first.
    const planned = [
      buffering,
      errorMapping,
      info.timeout === false ? undefined : timeout(info.timeout),
      ...interceptors.outer,
      planSignature(route, planning, options),
      ...securityOf(route),
      output.negotiate,
      cache?.keep,
      encodesEarly ? encoding : undefined,
      transaction?.settle,
      ...interceptors.inner,
      CHECKPOINT,
      cache?.serve,
      mount,
      call.bind,
      transaction?.begin,
    ].filter((stage) => stage !== undefined);

    const stages = checkChain(route, planned, planning.problems, options === undefined);
    const runtime = { app: planning.app, info, ...planBody(route), encode: output.encode };
    return { entry: route, runtime, serve: compose(stages, handlerStep(route, planning, call.invoke, output.present)) };
  };
}

/** Answers a request with an error that arose outside its route's stages. */
export function refuse(ctx: RequestContext, error: unknown): void {
  void compose([buffering, errorMapping], () => {
    throw error;
  })(ctx);
}
