import { createHmac, timingSafeEqual } from 'node:crypto';
import { ForbiddenError } from '../../errors/statuses';
import type { Query } from '../../pipeline/request-target';
import type { Stage } from '../../pipeline/stage';
import { signedRoutes } from '../controller';
import type { Feature } from '../feature';
import { hostNameOf } from '../host';

export type SigningKey = string | Uint8Array;

/**
 * The signature of a path and a query, whatever their order of keys and their percent-encoding. It starts with its format:
 * `v2` is for a route with a host and covers that too, so that a link for one tenant does not open another's page.
 */
export function signatureOf(key: SigningKey, host: string | undefined, path: string, query: Readonly<Query>): string {
  const fields = Object.keys(query)
    .filter((name) => name !== 'signature')
    .sort()
    .map((name) => [name, ...[query[name]].flat()]);
  const [version, ...covered] = host === undefined ? (['v1'] as const) : (['v2', host] as const);
  const message = JSON.stringify([
    'holdfast link',
    version,
    ...covered,
    path.split('/').map(decodeURIComponent),
    fields,
  ]);
  return `${version}.${createHmac('sha256', key).update(message).digest('base64url')}`;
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
      const host = ctx.route.host === false ? undefined : hostNameOf(ctx.headers);
      const genuine = keys.some((key) => {
        const expected = Buffer.from(signatureOf(key, host, ctx.path, ctx.query));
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
