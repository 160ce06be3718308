// How an app hands an error to a mount that has `forwardErrors`. The app answers as ever, so that its hooks run and
// its request ends in the usual way. The mount then drops that answer, and throws the error.

import type { IncomingMessage } from 'node:http';
import type { HttpError } from '../errors/http-error';
import type { RequestContext } from './request-context';

/** An error that an app is answering with its default document. */
export interface Offer {
  readonly ctx: RequestContext;
  readonly thrown: unknown;
  readonly error: HttpError;
}

/** What a mount and its app share about one request. */
export interface Forwarding {
  offer: Offer | undefined;
  /** Whether the mount has taken the request's failure, which is then the outer app's to log. */
  taken: boolean;
}

const forwardings = new WeakMap<IncomingMessage, Forwarding>();

export function askForErrors(request: IncomingMessage): Forwarding {
  const forwarding = { offer: undefined, taken: false };
  forwardings.set(request, forwarding);
  return forwarding;
}

export function offerError(ctx: RequestContext, thrown: unknown, error: HttpError): void {
  const forwarding = forwardings.get(ctx.request.raw);
  if (forwarding !== undefined) forwarding.offer = { ctx, thrown, error };
}

/** A hook may fail an error response, which another then replaces. */
export function withdrawOffer(ctx: RequestContext): void {
  const forwarding = forwardings.get(ctx.request.raw);
  if (forwarding !== undefined) forwarding.offer = undefined;
}

export function wasForwarded(request: IncomingMessage): boolean {
  return forwardings.get(request)?.taken === true;
}
