import type { Problems } from '../errors/problems';
import type { Class, Member } from '../modules/annotation';
import type { RequestContext } from '../pipeline/request-context';
import type { Stage, Step } from '../pipeline/stage';
import { argumentSources } from '../routing/argument';
import type { Planning } from '../routing/feature';
import type { RouteEntry } from '../routing/route-entry';
import { describeArguments, parametersOf, readsBody, type Parameter } from './arguments/describe';
import { isInput } from './arguments/input-source';
import { readArguments, type Slot } from './arguments/read-arguments';

export interface Call {
  /** Reads and validates the arguments. Absent when there is nothing to do. */
  readonly bind: Stage | undefined;
  /** Adds the late arguments and calls the method. */
  readonly invoke: (ctx: RequestContext) => unknown;
}

type Controller = Record<Member, (...args: unknown[]) => unknown>;

/** Plans how a controller's method is called. */
export function planCall(route: RouteEntry, planning: Planning): Call {
  if (route.method === undefined) throw new TypeError(`${route.info.handler} is not a controller's method.`);
  const { type, member } = route.method;
  const controller = planning.wiring.construct(route.module, type as Class<Controller>, route.info.handler);
  const parameters = parametersOf(type, member);
  checkSignature(route.method, parameters, route.info.handler, planning.problems);

  const planned = parameters.map(({ index, source, reflected }) => ({
    late: source.late === true,
    slot: { index, read: source.plan({ route, planning, index, reflected }), isInput: isInput(source) },
  }));
  const late = planned.filter((entry) => entry.late).map(({ slot }) => slot);
  const early = planned.filter((entry) => !entry.late).map(({ slot }) => slot);
  const slots = [...early.filter((slot) => slot.isInput), ...early.filter((slot) => !slot.isInput)];
  const count = (parameters.at(-1)?.index ?? -1) + 1;
  const { perRequest } = controller;
  // A controller that is made for the request travels behind the arguments.
  if (perRequest) slots.push({ index: count, read: (ctx) => controller.get(ctx), isInput: false });
  const bind = slots.length === 0 ? undefined : bindStage(route, slots, perRequest ? count + 1 : count);

  return {
    bind,
    invoke(ctx) {
      const values = bind === undefined ? [] : (ctx.args as unknown[]);
      for (const slot of late) values[slot.index] = slot.read(ctx);
      const target = perRequest ? (values[count] as Controller) : controller.value;
      return (target[member] as Controller[Member]).apply(target, perRequest ? values.slice(0, count) : values);
    },
  };
}

function bindStage(route: RouteEntry, slots: readonly Slot[], size: number): Stage {
  const bind = (ctx: RequestContext, next: Step): void | Promise<void> => {
    const pending = readArguments(slots, ctx, (ctx.args = new Array<unknown>(size)));
    return pending === undefined ? next(ctx) : pending.then(() => next(ctx));
  };
  const described = describeArguments(route);
  if (!described.some(readsBody)) return { name: 'bind', intercept: bind };
  // A multipart form is parsed as it streams in, unless its bytes were asked for first.
  const read = described.some(({ source }) => source === 'raw-body')
    ? (ctx: RequestContext) => ctx.rawBody().then(() => ctx.body())
    : (ctx: RequestContext) => ctx.body();
  return { name: 'bind', intercept: (ctx, next) => read(ctx).then(() => bind(ctx, next)) };
}

function checkSignature(
  { type, member }: NonNullable<RouteEntry['method']>,
  parameters: readonly Parameter[],
  where: string,
  problems: Problems,
): void {
  // `length` stops at the first parameter with a default, which needs no decorator.
  const needed = ((type.prototype as Partial<Controller>)[member] ?? []).length;
  for (let index = 0; index < needed; index++) {
    if (parameters.some((parameter) => parameter.index === index)) continue;
    const cause = `parameter ${index + 1} has no decorator, so it would always be undefined.`;
    problems.add('INVALID_ARGUMENT', where, cause, 'Say where it comes from: @Param, @Query, @Body, @Ctx or @Inject.');
  }
  for (const [at, { index, source }] of parameters.entries()) {
    const before = parameters[at - 1];
    if (before?.index !== index) continue;
    const cause = `parameter ${index + 1} has both ${before.source.label} and ${source.label}.`;
    problems.add('INVALID_ARGUMENT', where, cause, 'Keep one of them.');
  }
  for (const { source } of argumentSources.all(type)) {
    const cause = `${source.label} is on a parameter of the constructor, where it has no effect.`;
    problems.add('INVALID_ARGUMENT', type.name, cause, "Move it to a handler's parameter, or inject Context.");
  }
}
