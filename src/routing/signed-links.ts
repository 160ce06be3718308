import { createHmac, timingSafeEqual } from 'node:crypto';
import { ForbiddenError } from '../errors/statuses';
import type { Stage } from '../pipeline/stage';

export type SigningKey = string | Uint8Array;

type Query = Readonly<Record<string, string | string[] | undefined>>;

/** The format of a signed link. A new one gets a new prefix, and the old one is still verified. */
const VERSION = 'v1';

/** The signature of a path and a query, whatever their order of keys and their percent-encoding. */
export function signatureOf(key: SigningKey, path: string, query: Query): string {
  const fields = Object.keys(query)
    .filter((name) => name !== 'signature')
    .sort()
    .map((name) => [name, ...[query[name]].flat()]);
  const message = JSON.stringify(['holdfast link', VERSION, path.split('/').map(decodeURIComponent), fields]);
  return `${VERSION}.${createHmac('sha256', key).update(message).digest('base64url')}`;
}

export function signatureCheck(keys: readonly SigningKey[]): Stage {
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
