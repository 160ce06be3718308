import { pipeline, Readable } from 'node:stream';
import type { FastifyReply, FastifyRequest, onSendHookHandler } from 'fastify';
import Negotiator from 'negotiator';
import { ignore } from '../../modules/promises';
import { allowsBody } from '../../response/headers';
import { withVary } from '../vary';
import { ENCODERS, type Encoding } from './encoders';
import { markTag, markUnchanged } from './entity-tags';

const COMPRESSIBLE =
  /^(?:text\/[^;]+|[^;]+\+(?:json|xml|yaml)|application\/(?:x-)?(?:json|ndjson|jsonl|xml|yaml|javascript|wasm)|font\/[ot]tf)\s*(?:;|$)/i;

export function compressingHook(encodings: readonly Encoding[], threshold: number): onSendHookHandler {
  return (request, reply, payload, done) => {
    const unchanged = reply.statusCode === 304;
    if (unchanged) markUnchanged(request, reply);
    const worthIt = !unchanged && isCompressible(reply) && sizeOf(payload, request, reply) >= threshold;
    if (worthIt || unchanged) reply.header('vary', withVary(reply.getHeader('vary'), 'Accept-Encoding'));
    const encoding = worthIt && reply.statusCode !== 206 ? choose(request, encodings) : undefined;

    if (encoding === undefined) {
      done(null, payload);
    } else if (isWhole(payload)) {
      ENCODERS[encoding].whole(payload, (error, packed) => {
        // The transaction may have committed, so a failure here sends the plain body and not an error.
        if (error === null) describe(reply, encoding);
        done(null, error === null ? packed : payload);
      });
    } else {
      describe(reply, encoding);
      done(null, payload instanceof Readable ? compressed(payload, reply, encoding) : payload);
    }
  };
}

function isWhole(payload: unknown): payload is string | Uint8Array {
  return typeof payload === 'string' || Buffer.isBuffer(payload);
}

function isCompressible(reply: FastifyReply): boolean {
  const type = String(reply.getHeader('content-type'));
  return (
    allowsBody(reply.statusCode) &&
    COMPRESSIBLE.test(type) &&
    // Each listener would hold a compressor's memory for hours, and proxies hold compressed events back.
    !/^text\/event-stream/i.test(type) &&
    !reply.hasHeader('content-encoding') &&
    !/\bno-transform\b/i.test(String(reply.getHeader('cache-control')))
  );
}

/** -1 for a body that cannot be compressed. */
function sizeOf(payload: unknown, request: FastifyRequest, reply: FastifyReply): number {
  if (isWhole(payload)) return Buffer.byteLength(payload);
  const follows = payload instanceof Readable || (payload === undefined && request.method === 'HEAD');
  return follows ? Number(reply.getHeader('content-length') ?? Infinity) : -1;
}

function choose(request: FastifyRequest, encodings: readonly Encoding[]): Encoding | undefined {
  if (request.headers['accept-encoding'] === undefined) return undefined;
  const preferred = [...encodings, 'identity'];
  // The published types are older than `preferred`, which breaks ties by our order and not the client's.
  const negotiator: { encoding(available: string[], options: object): string | undefined } = new Negotiator(request);
  const chosen = negotiator.encoding(preferred, { preferred });
  return encodings.find((encoding) => encoding === chosen);
}

function describe(reply: FastifyReply, encoding: Encoding): void {
  reply.header('content-encoding', encoding);
  remove(reply, 'content-length');
  remove(reply, 'accept-ranges');
  markTag(reply, encoding);
}

/** A source that fails or closes early destroys the compressor, which then never writes the end of its format. */
function compressed(source: Readable, reply: FastifyReply, encoding: Encoding): Readable {
  const compressor = ENCODERS[encoding].stream();
  // Until the first byte, Fastify can still send an error response, and that is not compressed by this stream.
  compressor.once('error', () => {
    if (!reply.raw.headersSent) remove(reply, 'content-encoding');
  });
  return pipeline(source, compressor, ignore);
}

function remove(reply: FastifyReply, name: string): void {
  reply.removeHeader(name);
  if (reply.raw.hasHeader(name)) reply.raw.removeHeader(name);
}
