import type { Problems } from '../errors/problems';
import type { Class, Member } from '../modules/annotation';
import type { RequestContext, RouteRuntime } from '../pipeline/request-context';
import type { Stage, Step } from '../pipeline/stage';
import { argumentSources, parametersOf, type Parameter } from '../routing/argument';
import type { Feature, Planning, RouteStages } from '../routing/feature';
import type { RouteEntry } from '../routing/route-entry';
import { bodyNeeds, describeArguments, readsBody } from './arguments/describe';
import { strayFileCheck, wantedParts } from './arguments/form-parts';
import { isInput } from './arguments/input-source';
import { checkOverride } from './arguments/overrides';
import { readArguments, type Slot } from './arguments/read-arguments';
import { BodyReader } from './body/body-reader';

/** Reads and validates the arguments of a controller's method, and calls it. */
export const argumentBinding: Feature = {
  plan: (planning) => (route) => route.method && planCall(route, route.method, planning),
};

type Method = NonNullable<RouteEntry['method']>;
type Controller = Record<Member, (...args: unknown[]) => unknown>;

function planCall(route: RouteEntry, method: Method, planning: Planning): RouteStages {
  const { type, member } = method;
  const controller = planning.wiring.construct(route.module, type as Class<Controller>, route.info.handler);
  const parameters = parametersOf(type, member);
  checkSignature(method, parameters, route.info.handler, planning.problems);
  checkOverride(type, member, parameters, planning.problems);

  const planned = parameters.map(({ index, source, reflected }) => ({
    late: source.late === true,
    slot: { index, read: source.plan({ route, planning, index, reflected }), isInput: isInput(source) },
  }));
  const late = planned.filter((entry) => entry.late).map(({ slot }) => slot);
  const early = planned.filter((entry) => !entry.late).map(({ slot }) => slot);
  const inputs = early.filter((slot) => slot.isInput);
  const [first] = inputs;
  const check = first && route.info.unknownFields !== 'strip' && strayFileCheck(describeArguments(route));
  // The check has no value, so it borrows the place of an argument that is read after it.
  if (check) inputs.unshift({ index: first.index, read: check, isInput: true });
  const slots = [...inputs, ...early.filter((slot) => !slot.isInput)];
  const count = route.info.args.length;
  const { perRequest } = controller;
  // A controller that is made for the request travels behind the arguments.
  if (perRequest) slots.push({ index: count, read: (ctx) => controller.get(ctx), isInput: false });
  const bind = slots.length === 0 ? undefined : bindStage(route, slots, perRequest ? count + 1 : count);

  return {
    inner: bind,
    invoke(ctx) {
      const values: unknown[] = bind === undefined ? (ctx.bound = []) : (ctx.bound as unknown[]);
      for (const slot of late) values[slot.index] = slot.read(ctx);
      const target = perRequest ? (values[count] as Controller) : controller.value;
      return (target[member] as Controller[Member]).apply(target, perRequest ? values.slice(0, count) : values);
    },
  };
}

function bindStage(route: RouteEntry, slots: readonly Slot[], size: number): Stage {
  const bind = (ctx: RequestContext, next: Step): void | Promise<void> => {
    const values = new Array<unknown>(size);
    const pending = readArguments(slots, ctx, values);
    return pending === undefined ? proceed(ctx, values, next) : pending.then(() => proceed(ctx, values, next));
  };
  const described = describeArguments(route);
  if (!described.some(readsBody)) return { name: 'bind', intercept: bind };
  // A multipart form is parsed as it streams in, unless its bytes were asked for first.
  const read = described.some(({ source }) => source === 'raw-body')
    ? (ctx: RequestContext) => ctx.rawBody().then(() => ctx.body())
    : (ctx: RequestContext) => ctx.body();
  return { name: 'bind', intercept: (ctx, next) => read(ctx).then(() => bind(ctx, next)) };
}

function proceed(ctx: RequestContext, values: unknown[], next: Step): void | Promise<void> {
  ctx.bound = values;
  return next(ctx);
}

function checkSignature(method: Method, parameters: readonly Parameter[], where: string, problems: Problems): void {
  const { type, member } = method;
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

/** A route's `ctx.body()` and `ctx.rawBody()`. Most routes read no body, so the reader is made on first use. */
export function planBody(route: RouteEntry): Pick<RouteRuntime, 'body' | 'rawBody' | 'bodyDigest'> {
  let reader: BodyReader | undefined;
  const create = (): BodyReader => {
    const described = describeArguments(route);
    const bytes = route.info.kind === 'mount' || described.some(({ source }) => source === 'raw-body');
    return new BodyReader(route.info, { ...bodyNeeds(described), bytes }, wantedParts(described));
  };
  return {
    body: (ctx) => (reader ??= create()).body(ctx),
    rawBody: (ctx) => (reader ??= create()).rawBody(ctx),
    bodyDigest: (ctx) => (reader ??= create()).digest(ctx),
  };
}
