import { toHttpError } from '../errors/status-of';
import { BYTES_TYPE } from '../response/body';
import { cutConnection } from '../response/exchange';
import { allowsBody, sendHead } from '../response/headers';
import { StreamWriter, type StreamSource } from '../response/stream-writer';
import { announceTrailers, endWithTrailers } from '../response/trailers';
import { reportFailure } from './error-hooks';
import type { RequestContext } from './request-context';
import type { Stage } from './stage';
import { lingerIfUnread } from './unread-body';

/** The outermost stage: it sends the response, once everything inside it has returned. It never throws. */
export const buffering: Stage = {
  name: 'buffering',
  intercept(ctx, next) {
    const { inFlight } = ctx.runtime.app;
    const pending = next(ctx);
    if (pending === undefined) return send(ctx);
    inFlight.add(ctx);
    return pending.then(() => {
      inFlight.delete(ctx);
      return send(ctx.answering);
    });
  },
};

/** Gives up on a response that can no longer become an error response. */
export function abortResponse(ctx: RequestContext, thrown: unknown): void {
  const error = toHttpError(thrown, []);
  if (ctx.outcome.error === undefined) ctx.outcome.answerWith(error);
  cutConnection(ctx, error);
  ctx.response.held.close();
  void reportFailure(ctx, thrown);
}

function send(ctx: RequestContext): void | Promise<void> {
  const { held } = ctx.response;
  try {
    // One that is closed was cut off, or another context has answered for it.
    if (!ctx.outcome.closed) {
      if (held.status >= 400 && ctx.outcome.mountCommits) {
        throw new Error(`The status ${held.status} cannot be sent, because a mounted app has committed.`);
      }
      ctx.outcome.send();
      if (held.source !== undefined && ctx.method !== 'HEAD' && allowsBody(held.status)) {
        return sendStream(ctx, held.source);
      }
      if (held.writer === undefined) sendWhole(ctx);
      else if (held.payload !== undefined) held.writer.write(held.payload.data);
      held.writer?.end();
    }
  } catch (error) {
    abortResponse(ctx, error);
  }
  held.close();
  ctx.markAnswered();
}

function sendWhole(ctx: RequestContext): void {
  const { held } = ctx.response;
  const { status, payload, source, trailers } = held;
  const sent = allowsBody(status) ? payload : undefined;
  if (status >= 300) lingerIfUnread(ctx.request.raw);
  sendHead(ctx, held, source !== undefined && allowsBody(status) ? BYTES_TYPE : sent?.type);
  if (trailers !== undefined) {
    announceTrailers(ctx, status, [...trailers.keys()]);
    endWithTrailers(ctx, status, trailers);
  }
  if (ctx.method !== 'HEAD') {
    void ctx.reply.send(sent?.data);
    return;
  }
  if (sent !== undefined) ctx.reply.header('content-length', Buffer.byteLength(sent.data));
  void ctx.reply.send();
}

async function sendStream(ctx: RequestContext, source: StreamSource): Promise<void> {
  const { held } = ctx.response;
  const { inFlight } = ctx.runtime.app;
  inFlight.add(ctx);
  try {
    const writer = held.writer ?? held.flushTo(new StreamWriter(ctx, held, BYTES_TYPE));
    await source.pumpInto(writer);
    writer.end();
  } catch (error) {
    abortResponse(ctx, error);
  }
  inFlight.delete(ctx);
  held.close();
  ctx.markAnswered();
}
