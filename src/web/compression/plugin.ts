import { pipeline, Readable } from 'node:stream';
import type { FastifyReply, FastifyRequest, onSendHookHandler } from 'fastify';
import Negotiator from 'negotiator';
import type { Plugin } from '../../app/plugin';
import { isSize, optional, optionProblems, type Rules } from '../../errors/rules';
import { ignore } from '../../modules/promises';
import { allowsBody } from '../../response/headers';
import { withVary } from '../vary';
import { ENCODERS, ENCODINGS, markTag, markUnchanged, unmarkConditions, type Encoding } from './encodings';

/** What is compressed, and how. */
export interface CompressionOptions {
  /** What the app offers, best first. The default is all three, in this order. */
  readonly encodings?: readonly ('br' | 'gzip' | 'deflate')[];
  /** A body of fewer bytes is sent as it is. The default is 1024. */
  readonly threshold?: number;
}

const isEncoding = (value: unknown): boolean => ENCODINGS.some((encoding) => encoding === value);
const RULES: Rules = {
  encodings: [
    optional((value) => Array.isArray(value) && value.length > 0 && value.every(isEncoding)),
    "a list of one or more of 'br', 'gzip' and 'deflate'",
  ],
  threshold: [optional(isSize), 'a number of bytes'],
};

/**
 * Compresses text, JSON and XML for the clients that accept it. No piece of a stream is held back.
 *
 * @example
 * await createApp(AppModule, { plugins: [compression({ threshold: 2048 })] });
 */
export function compression(options: CompressionOptions = {}): Plugin {
  return {
    name: 'compression',
    check: () => optionProblems('compression()', options, RULES),
    setup({ fastify }) {
      fastify.addHook('onRequest', (request, _reply, done) => {
        unmarkConditions(request);
        done();
      });
      fastify.addHook('onSend', compressingHook(options.encodings ?? ENCODINGS, options.threshold ?? 1024));
    },
  };
}

const COMPRESSIBLE =
  /^(?:text\/[^;]+|[^;]+\+(?:json|xml|yaml)|application\/(?:x-)?(?:json|ndjson|jsonl|xml|yaml|javascript|wasm)|font\/[ot]tf)\s*(?:;|$)/i;

function compressingHook(encodings: readonly Encoding[], threshold: number): onSendHookHandler {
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
