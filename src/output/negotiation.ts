import type Negotiator from 'negotiator';
import { NotAcceptableError } from '../errors/statuses';
import type { RequestContext } from '../pipeline/request-context';
import type { Codec } from '../pipeline/settings';
import type { Stage } from '../pipeline/stage';

/** One media type that a route can answer with. The chosen one is kept as `ctx.output`. */
export interface Offer {
  readonly type: string;
  readonly codec: Codec;
}

const REMEMBERED = 64;

export function offersOf(codecs: readonly Codec[]): Offer[] {
  return codecs
    .filter((codec) => codec.encode !== undefined)
    .flatMap((codec) => codec.mediaTypes.filter((type) => !type.includes('*')).map((type) => ({ type, codec })));
}

/** Picks an offer by `Accept`, before the handler runs. */
export function negotiation(offers: readonly Offer[]): Stage {
  // eslint-disable-next-line @typescript-eslint/no-require-imports
  const Chooser = require('negotiator') as typeof Negotiator;
  // A range with a parameter fits only an offer that has it, and clients often add this one.
  const types = offers.map(({ type }) => `${type}; charset=utf-8`);
  const refusal = `This route answers with ${offers.map(({ type }) => type).join(', ')}.`;
  const chosen = new Map<string, Offer>();

  function choose(accept: string): Offer {
    const offer = offers[types.indexOf(new Chooser({ headers: { accept } }).mediaType(types) ?? '')];
    if (offer === undefined) throw new NotAcceptableError(refusal, { code: 'NOT_ACCEPTABLE' });
    if (chosen.size === REMEMBERED) chosen.clear();
    if (accept.length <= 256) chosen.set(accept, offer);
    return offer;
  }

  return {
    name: 'negotiate',
    intercept(ctx, next) {
      const { accept } = ctx.headers;
      varyByAccept(ctx);
      ctx.output = accept ? (chosen.get(accept) ?? choose(accept)) : offers[0];
      return next(ctx);
    },
  };
}

export function varyByAccept({ response }: RequestContext): void {
  if (response.flushed || /(?:^|,)\s*accept\s*(?:,|$)/i.test(String(response.getHeader('vary')))) return;
  response.appendHeader('vary', 'Accept');
}
