import { authentication } from '../auth/feature';
import { caching } from '../caching/feature';
import { idempotency } from '../idempotency/feature';
import { argumentBinding, planBody } from '../input/feature';
import { mounts } from '../mounts/feature';
import { negotiation } from '../output/negotiation';
import { planOutput } from '../output/plan';
import { buffering } from '../pipeline/buffering';
import { encoding } from '../pipeline/encoding';
import { errorMapping } from '../pipeline/error-mapping';
import { compose, type Stage } from '../pipeline/stage';
import { timeout } from '../pipeline/timeout';
import { rateLimits } from '../rate-limit/feature';
import type { Feature, Invoke, Planning } from '../routing/feature';
import { handlerStep } from '../routing/handler-step';
import { checkChain, planInterceptors } from '../routing/interceptor-stages';
import type { CompiledRoute, RouteEntry } from '../routing/route-entry';
import { signedLinks } from '../routing/links/signed-links';
import { transactions } from '../transactions/feature';
import type { Plugin } from './plugin';

/** Makes the response final for a stage further out that needs it so. Otherwise error mapping does. */
const earlyEncoding: Feature = { plan: () => () => ({ outer: encoding }) };

/** The stage order, outermost first. One line brings in a feature's settings, its stages and its part of OpenAPI. */
export const FEATURES: readonly Feature[] = [
  signedLinks,
  rateLimits,
  authentication,
  negotiation,
  caching,
  mounts,
  argumentBinding,
  earlyEncoding,
  idempotency,
  transactions,
];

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
  plugins: readonly Plugin[],
): (route: RouteEntry, handler?: Invoke) => CompiledRoute {
  // Innermost first, because classes are built in the order of planning: a controller before its authenticator.
  const planners = FEATURES.map((feature) => feature.plan(planning)).reverse();
  const interceptorsOf = planInterceptors(planning, plugins);

  return (route, handler = route.handler as Invoke) => {
    const { info } = route;
    const interceptors = interceptorsOf(route);
    const output = planOutput(route, planning);
    const given = planners.map((plan) => plan(route));
    const parts = given.filter((part) => part !== undefined).reverse();

    const planned = [
      buffering,
      errorMapping,
      info.timeout === false ? undefined : timeout(info.timeout),
      ...interceptors.outer,
      ...parts.map(({ early }) => early),
      ...parts.map(({ outer }) => outer),
      ...interceptors.inner,
      CHECKPOINT,
      ...parts.map(({ inner }) => inner),
    ].filter((stage) => stage !== undefined);

    const needed = planned.some((stage) => stage.needsEncodedBody) ? planned : planned.filter((it) => it !== encoding);
    const stages = checkChain(route, needed, planning.problems, planning.options === undefined);
    const invoke = parts.find((part) => part.invoke)?.invoke ?? handler;
    const runtime = { app: planning.app, info, ...planBody(route), encode: output.encode, render: output.render };
    return { entry: route, runtime, serve: compose(stages, handlerStep(route, planning, invoke, output.present)) };
  };
}
