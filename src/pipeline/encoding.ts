import { BYTES_TYPE, TEXT_TYPE, toBuffer, type Encoded } from '../response/body';
import { StreamSource } from '../response/stream-writer';
import type { RequestContext } from './request-context';
import type { Stage } from './stage';

const HOP_BY_HOP = new Set([
  'connection',
  'keep-alive',
  'proxy-connection',
  'te',
  'trailer',
  'transfer-encoding',
  'upgrade',
]);

/** The body as it stands, encoded. It is `undefined` when there is none, or when it streams. */
export function encodedBody(ctx: RequestContext): Encoded | undefined {
  const { held } = ctx.response;
  switch (held.kind) {
    case 'value':
      return ctx.runtime.encode(held.body, ctx, held.asJson);
    case 'text':
      return { data: held.body as string, type: TEXT_TYPE };
    case 'bytes':
      return { data: toBuffer(held.body as Uint8Array), type: BYTES_TYPE };
    case 'page':
      throw new Error('render() was called after the handler and the interceptors had returned.');
    default:
      return held.payload ?? held.writes;
  }
}

/** Fixes the status and the body. Whatever about them can fail does so here, before any commit. */
export function encode(ctx: RequestContext): void {
  const { response } = ctx;
  const { held } = response;
  if (!ctx.outcome.writable) return;
  held.status = response.status;
  if (held.kind === 'response') unpack(ctx, held.body as Response);
  if (held.kind === 'stream') held.source = new StreamSource(held.body);
  else held.payload = encodedBody(ctx);
  ctx.outcome.encode();
}

/** Waits for a page, encodes, and waits for the first chunk of a returned stream. */
export function encodeAndStart(ctx: RequestContext): void | Promise<void> {
  const { held } = ctx.response;
  const page = held.pageReady();
  if (page !== undefined) return page.then(() => encodeAndStart(ctx));
  encode(ctx);
  const { source } = held;
  if (source === undefined || source.started) return;
  ctx.onAbort((reason) => source.destroy(reason));
  return source.start();
}

/** Outside this stage, a response that has succeeded can no longer fail. */
export const encoding: Stage = {
  intercept(ctx, next) {
    const pending = next(ctx);
    return pending === undefined ? encodeAndStart(ctx) : pending.then(() => encodeAndStart(ctx));
  },
};

/** Makes a web `Response` the headers and the streaming body of this one. */
export function unpack({ response }: RequestContext, given: Response): void {
  if (given.status < 200) throw new TypeError(`A Response with the status ${given.status} cannot be sent.`);
  if (given.bodyUsed) throw new TypeError('The body of the returned Response has already been read.');
  // `fetch` decodes a body and keeps the headers that describe the encoded one.
  const decoded = given.type !== 'default' && given.headers.has('content-encoding');
  for (const [name, value] of given.headers) {
    if (HOP_BY_HOP.has(name) || (decoded && (name === 'content-encoding' || name === 'content-length'))) continue;
    if (name === 'set-cookie') response.appendHeader(name, value);
    else response.header(name, value);
  }
  response.body = given.body ?? undefined;
}
