import { StateKey, type RequestContext } from '../request-context';
import { remember } from './remember';

/** A request's body, as far as running its route again concerns it. */
export interface RepeatableBody {
  /** How often its value has been asked for, since it was first read or was last forgotten. */
  readonly asked: number;
  /** Has the next that asks get a value that is decoded anew. */
  forget(): void;
  /** Gives the function that takes its value and its bytes back to this moment. */
  checkpoint(): () => void;
  /** Takes both back to what the client sent. */
  reset(): void;
}

export const BODY = new StateKey<RepeatableBody>();

export function timesBodyAsked(ctx: RequestContext): number {
  return ctx.stateOf(BODY)?.asked ?? 0;
}

/** Gives the function that takes the request's input back to this moment, whatever an attempt has done to it. */
export function checkpointInput(ctx: RequestContext): () => void {
  const { request, parsed } = ctx;
  const { params, query } = request;
  const records = [params, query, request.raw.headers, ...parsed].map(remember);
  const body = ctx.stateOf(BODY)?.checkpoint() ?? (() => ctx.stateOf(BODY)?.reset());
  return () => {
    for (const restore of records) restore();
    Object.assign(request, { params, query });
    ctx.parsed = parsed;
    body();
  };
}
