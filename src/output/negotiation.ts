import type Negotiator from 'negotiator';
import { NotAcceptableError } from '../errors/statuses';
import { StateKey, type RequestContext } from '../pipeline/request-context';
import type { Codec, RouteInfo } from '../pipeline/settings';
import type { Stage } from '../pipeline/stage';
import type { Feature } from '../routing/feature';
import { entryOf, writtenOn } from '../routing/route-entry';
import { eventRoutes, templates } from './decorators';
import { codecUseOf, type CodecUse } from './codec-use';

/** One media type that a route can answer with. */
export interface Offer {
  readonly type: string;
  readonly codec: Codec;
}

/** When `Accept` fits no codec and the handler runs all the same, `type` holds that header, which keys the cache. */
interface Choice extends Offer {
  /** Called before the first codec encodes a value. It throws the 406 if that is still harmless. */
  readonly unmatched?: (ctx: RequestContext) => void;
}

export const NEGOTIATED = new StateKey<Choice | undefined>();
const REMEMBERED = 64;

export function offersOf(codecs: readonly Codec[]): Offer[] {
  return codecs
    .filter((codec) => codec.encode !== undefined)
    .flatMap((codec) => codec.mediaTypes.filter((type) => !type.includes('*')).map((type) => ({ type, codec })));
}

/** Picks an offer by `Accept` before the handler runs, on a route that can answer with several codecs. */
export const negotiation: Feature = {
  plan: () => (route) => {
    const hasOwnType = writtenOn(route, eventRoutes).length + writtenOn(route, templates).length > 0;
    if (route.info.kind !== 'route' || hasOwnType || !hasChoice(route.info)) return;
    return { outer: negotiating(offersOf(route.info.codecs || []), codecUseOf(route)) };
  },
  openapi(route) {
    const entry = entryOf(route);
    if (hasChoice(route) && (entry === undefined || codecUseOf(entry) !== 'none'))
      return { responses: { 406: { description: 'No media type in Accept is on offer.' } } };
  },
};

function hasChoice({ codecs }: RouteInfo): boolean {
  return new Set(offersOf(codecs || []).map(({ codec }) => codec)).size > 1;
}

function negotiating(offers: readonly Offer[], use: CodecUse): Stage {
  const Chooser = require('negotiator') as typeof Negotiator;
  // A range with a parameter fits only an offer that has it, and clients often add this one.
  const types = offers.map(({ type }) => `${type}; charset=utf-8`);
  const refusal = `This route answers with ${offers.map(({ type }) => type).join(', ')}.`;
  const chosen = new Map<string, Offer>();

  function refuse(): never {
    throw new NotAcceptableError(refusal, { code: 'NOT_ACCEPTABLE' });
  }

  function unmatched(ctx: RequestContext): void {
    // After work that stays, an answer in a type that was not asked for is better than a 406 that denies the work.
    const mayRefuse = use !== 'none' && (isSafe(ctx) || ctx.outcome.transactional) && !ctx.outcome.committed;
    if (mayRefuse && ctx.response.getHeader('content-type') === undefined) refuse();
  }

  function mayRun(ctx: RequestContext): boolean {
    if (use === 'possible') return isSafe(ctx) || ctx.route.transaction !== false;
    return use === 'unknown' ? isSafe(ctx) : use !== 'certain';
  }

  function choose(accept: string, ctx: RequestContext): Choice {
    const offer = offers[types.indexOf(new Chooser({ headers: { accept } }).mediaType(types) ?? '')];
    if (offer === undefined) return mayRun(ctx) ? { ...(offers[0] as Offer), type: `?${accept}`, unmatched } : refuse();
    if (chosen.size === REMEMBERED) chosen.clear();
    if (accept.length <= 256) chosen.set(accept, offer);
    return offer;
  }

  return {
    name: 'negotiate',
    intercept(ctx, next) {
      const { accept } = ctx.headers;
      varyByAccept(ctx);
      ctx.setState(NEGOTIATED, accept ? (chosen.get(accept) ?? choose(accept, ctx)) : offers[0]);
      return next(ctx);
    },
  };
}

function isSafe({ method }: RequestContext): boolean {
  return method === 'GET' || method === 'HEAD';
}

export function varyByAccept({ response }: RequestContext): void {
  if (response.flushed || /(?:^|,)\s*accept\s*(?:,|$)/i.test(String(response.getHeader('vary')))) return;
  response.appendHeader('vary', 'Accept');
}
