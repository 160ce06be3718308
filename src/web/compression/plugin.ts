import type { Plugin } from '../../app/plugin';
import { isSize, optional, optionProblems, type Rules } from '../../errors/rules';
import { ENCODINGS } from './encoders';
import { unmarkConditions } from './entity-tags';
import { compressingHook } from './hook';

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
