import { isUint8Array } from 'node:util/types';
import type { Annotation } from '../modules/annotation';
import type { RequestContext, RouteRuntime } from '../pipeline/request-context';
import { JSON_TYPE, kindOf, type Encoded } from '../response/body';
import { redirects } from '../routing/controller';
import type { Planning } from '../routing/feature';
import type { Present } from '../routing/handler-step';
import { writtenOn, type RouteEntry } from '../routing/route-entry';
import { declaredResponses, eventRoutes, templates } from './decorators';
import { findTransformers } from './exclusions';
import { toJson } from './json';
import { recordWriter } from './json-writer';
import { NEGOTIATED, offersOf, varyByAccept, type Offer } from './negotiation';
import { planReturns, Shapes, type AllowList } from './returns';
import { sendable } from './sendable';
import { planEvents } from './server-sent-events';
import { planRender, planView } from './views';

interface OutputPlan {
  readonly present?: Present | undefined;
  readonly encode: (value: unknown, ctx: RequestContext, asJson: boolean) => Encoded;
}

type AllowLists = (status: number) => AllowList | undefined;

const PLAIN_JSON: OutputPlan = { encode: (value) => ({ data: toJson(value), type: JSON_TYPE }) };
const shapesOfApps = new WeakMap<Planning['problems'], Shapes>();

export function planOutput(route: RouteEntry, planning: Planning): OutputPlan & Pick<RouteRuntime, 'render'> {
  const { info } = route;
  const shapes = shapesOf(planning);
  const declared = writtenOn(route, declaredResponses);
  const lists = declared.length > 0 ? planReturns(declared, info.handler, shapes, planning.problems) : undefined;
  const plan = planAnswer(route, planning, lists);
  const encode = lists && info.onError !== false ? filteringErrors(plan.encode, lists) : plan.encode;
  return { present: plan.present, encode, render: planRender(planning.wiring, lists && filteringData(lists)) };
}

/** `@Returns` filters a template's data where it would filter a returned value: the handler's, and that of `onError`. */
function filteringData(lists: AllowLists): Present {
  return (data, { response: { held }, outcome, method }) => {
    const status = held.status || (method === 'POST' ? 201 : 200);
    const list = held.inHandler || (outcome.error !== undefined && status >= 400) ? lists(status) : undefined;
    return list ? list.project(data) : data;
  };
}

/** What `onError` returns is the app's own body, so the `@Returns` for its status applies. */
function filteringErrors(encode: OutputPlan['encode'], lists: AllowLists): OutputPlan['encode'] {
  return (value, ctx, asJson) => {
    const list = ctx.outcome.error !== undefined && ctx.response.status >= 400 ? lists(ctx.response.status) : undefined;
    return list ? { data: list.toJson(value), type: JSON_TYPE } : encode(value, ctx, asJson);
  };
}

function planAnswer(route: RouteEntry, planning: Planning, lists: AllowLists | undefined): OutputPlan {
  const { info } = route;
  const written = <T>(annotation: Annotation<T>): readonly T[] => writtenOn(route, annotation);
  const [[events], isView] = [written(eventRoutes), written(templates).length > 0];
  if (Number(events !== undefined) + written(templates).length + Number(written(redirects).length > 0) > 1) {
    const cause = 'It has more than one of @Sse, @Render and @Redirect.';
    planning.problems.add('INVALID_ROUTE', info.handler, cause, 'Keep one. A handler can call response.redirect().');
  }
  if (events !== undefined) {
    return {
      ...PLAIN_JSON,
      present: planEvents(info.handler, events.options, planning.problems, lists?.(200)?.toJson),
    };
  }
  if (isView) {
    const render = planView(written(templates)[0] as string, info.handler, planning);
    const filter = lists && filtering(lists);
    return { ...PLAIN_JSON, present: render && filter ? (value, ctx) => render(filter(value, ctx), ctx) : render };
  }

  const offers = offersOf(info.codecs || []);
  if (lists === undefined && offers.length === 0) return { encode: undeclared() };
  // An interceptor may wrap or copy the body, so it must get one that is already filtered. Without any, the filter
  // runs as part of encoding, which saves a copy.
  const early = lists !== undefined && (info.interceptors.length > 0 || planning.hasPluginInterceptors);
  return { present: early ? filtering(lists) : undefined, encode: encoder(offers[0], early ? undefined : lists) };
}

function shapesOf(planning: Planning): Shapes {
  let shapes = shapesOfApps.get(planning.problems);
  if (shapes === undefined) {
    shapesOfApps.set(planning.problems, (shapes = new Shapes(planning.problems)));
    planning.whenStarted(findTransformers);
  }
  return shapes;
}

function filtering(lists: AllowLists): Present {
  return (value, { response, method }) => {
    const { held } = response;
    const list = lists(held.status || (method === 'POST' ? 201 : 200));
    if (list === undefined) return value;
    if (value !== undefined && value !== response) return kindOf(value) === 'value' ? list.project(value) : value;
    if (held.kind === 'value') held.replace(list.project(held.body), held.asJson);
    return value;
  };
}

function undeclared(): OutputPlan['encode'] {
  const write = recordWriter();
  return (value, ctx) => ({ data: ctx.outcome.error === undefined ? write(value) : toJson(value), type: JSON_TYPE });
}

function encoder(preferred: Offer | undefined, lists: AllowLists | undefined): OutputPlan['encode'] {
  return (value, ctx, asJson) => {
    if (ctx.outcome.error !== undefined) return PLAIN_JSON.encode(value, ctx, true);
    const list = lists?.(ctx.response.status);
    const negotiated = ctx.stateOf(NEGOTIATED);
    // The handler may have replaced the header.
    if (negotiated !== undefined) varyByAccept(ctx);
    if (negotiated?.unmatched) negotiated.unmatched(ctx);
    const offer = asJson ? undefined : negotiated && !negotiated.unmatched ? negotiated : preferred;
    if (offer === undefined) return { data: list ? list.toJson(value) : toJson(value), type: JSON_TYPE };
    const { codec, type } = offer;
    let data: unknown;
    if (codec.encode === toJson) data = list ? list.toJson(value) : toJson(value);
    else data = codec.encode?.(list ? list.project(value) : sendable(value));
    if (typeof data === 'string') return { data, type: type.includes('charset=') ? type : `${type}; charset=utf-8` };
    if (!isUint8Array(data)) throw new TypeError(`The codec for ${type} must return text or bytes from encode().`);
    return { data: Buffer.from(data.buffer, data.byteOffset, data.byteLength), type };
  };
}
