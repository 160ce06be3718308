import { createHmac, timingSafeEqual } from 'node:crypto';
import { ForbiddenError } from '../../errors/statuses';
import type { Query } from '../../pipeline/request-target';
import type { Stage } from '../../pipeline/stage';
import { signedRoutes } from '../controller';
import type { Feature } from '../feature';

export type SigningKey = string | Uint8Array;

/** The format of a signed link. A new one gets a new prefix, and the old one is still verified. */
const VERSION = 'v1';

/** The signature of a path and a query, whatever their order of keys and their percent-encoding. */
export function signatureOf(key: SigningKey, path: string, query: Readonly<Query>): string {
  const fields = Object.keys(query)
    .filter((name) => name !== 'signature')
    .sort()
    .map((name) => [name, ...[query[name]].flat()]);
  const message = JSON.stringify(['holdfast link', VERSION, path.split('/').map(decodeURIComponent), fields]);
  return `${VERSION}.${createHmac('sha256', key).update(message).digest('base64url')}`;
}

const PARAMETERS = [
  { name: 'signature', in: 'query', required: true, description: 'From the signed link.', schema: { type: 'string' } },
  { name: 'expires', in: 'query', description: 'From the signed link.', schema: { type: 'integer' } },
] as const;

export const signedLinks: Feature = {
  plan({ options, problems }) {
    const early = signatureCheck(options?.signingKeys ?? []);
    return ({ method, info }) => {
      if (!method || signedRoutes.all(method.type).length + signedRoutes.all(method.type, method.member).length === 0)
        return;
      if (options !== undefined && options.signingKeys === undefined) {
        const fix = "Pass the option 'signingKeys' to createApp, or to createTestApp in a test.";
        problems.add('INVALID_KEY', info.handler, 'it is @Signed(), but the app has no key.', fix);
      }
      return { early };
    };
  },
  openapi({ chain }) {
    if (!chain.includes('signature')) return;
    return { parameters: PARAMETERS, responses: { 403: { description: 'The link was altered or has expired.' } } };
  },
};

function signatureCheck(keys: readonly SigningKey[]): Stage {
  return {
    name: 'signature',
    intercept(ctx, next) {
      const { signature, expires } = ctx.query;
      const given = Buffer.from(typeof signature === 'string' ? signature : '');
      const genuine = keys.some((key) => {
        const expected = Buffer.from(signatureOf(key, ctx.path, ctx.query));
        return expected.length === given.length && timingSafeEqual(expected, given);
      });
      if (!genuine) throw new ForbiddenError('The link is not signed, or was altered.', { code: 'SIGNATURE_INVALID' });
      if (expires !== undefined && Number(expires) <= Date.now()) {
        throw new ForbiddenError('The link has expired.', { code: 'SIGNATURE_EXPIRED' });
      }
      return next(ctx);
    },
  };
}
