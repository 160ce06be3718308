import { isUtf8 } from 'node:buffer';
import { hash, timingSafeEqual } from 'node:crypto';
import { isHttpName, optional } from '../errors/rules';
import type { Token } from '../modules/token';
import { readyMade, type Verifying } from './ready-made';
import type { Authenticator } from './settings';

const NAME = [isHttpName, 'a name without spaces or separators'] as const;
const OPTIONAL_NAME = [optional(isHttpName), NAME[1]] as const;
const SCHEME = [optional((scheme) => scheme === '' || isHttpName(scheme)), "one word such as 'Token', or ''"] as const;
const TEXT = [optional((text) => typeof text === 'string' && /^[ -~]+$/.test(text)), 'printable ASCII text'] as const;
const BASE64 = /^[A-Za-z\d+/]+={0,2}$/;

/**
 * Reads `Authorization: Bearer <token>`. With a `header` of your own and no `scheme`, the word `Bearer` is optional.
 *
 * @example
 * bearerAuth({ inject: [Accounts], verify: (token, ctx, accounts) => accounts.findByToken(token) });
 */
export function bearerAuth<const Tokens extends readonly Token[] = []>(
  options: Verifying<[token: string], Tokens> & {
    readonly header?: string;
    /** The word before the token, in any case. `''` takes the whole header. */
    readonly scheme?: string;
  },
): Authenticator {
  return readyMade('bearerAuth', options, { header: OPTIONAL_NAME, scheme: SCHEME }, (verify) => {
    const { scheme = 'Bearer' } = options;
    const header = options.header?.toLowerCase() ?? 'authorization';
    const read = afterScheme(scheme);
    const mayBeBare = header !== 'authorization' && options.scheme === undefined;
    const standard = header === 'authorization' && scheme.toLowerCase() === 'bearer';
    const description = scheme === '' ? 'A token.' : `'${scheme} ', then the token.`;
    return {
      challenge: scheme || 'Bearer',
      securitySchemes: {
        [standard ? 'bearer' : 'token']: standard
          ? { type: 'http', scheme: 'bearer' }
          : { type: 'apiKey', in: 'header', name: options.header ?? 'Authorization', description },
      },
      authenticate(ctx) {
        const value = ctx.headers[header];
        if (typeof value !== 'string') return undefined;
        const token = read(value) ?? (mayBeBare && !value.includes(' ') ? value : undefined);
        return token ? verify(token, ctx) : undefined;
      },
    };
  });
}

/**
 * Reads one cookie. Browsers send it by themselves, so add the `csrf` plugin.
 *
 * @example
 * cookieAuth({ name: 'sid', verify: (value) => logins.find(value) });
 */
export function cookieAuth<const Tokens extends readonly Token[] = []>(
  options: Verifying<[value: string], Tokens> & { readonly name: string },
): Authenticator {
  return readyMade('cookieAuth', options, { name: NAME }, (verify) => ({
    challenge: `Cookie cookie-name="${options.name}"`,
    securitySchemes: { cookie: { type: 'apiKey', in: 'cookie', name: options.name } },
    authenticate(ctx) {
      const value = ctx.cookies[options.name];
      return isCredential(value) ? verify(value, ctx) : undefined;
    },
  }));
}

/**
 * Reads a key from a header, a query parameter or both, and then the header wins. With neither it reads `x-api-key`.
 *
 * @example
 * apiKeyAuth({ header: 'x-api-key', verify: (key) => partners.findByKey(key) });
 */
export function apiKeyAuth<const Tokens extends readonly Token[] = []>(
  options: Verifying<[key: string], Tokens> & {
    readonly header?: string;
    readonly query?: string;
  },
): Authenticator {
  return readyMade('apiKeyAuth', options, { header: OPTIONAL_NAME, query: TEXT }, (verify) => {
    const { query } = options;
    const name = options.header ?? (query === undefined ? 'x-api-key' : undefined);
    const header = name?.toLowerCase();
    return {
      challenge: 'ApiKey',
      securitySchemes: {
        ...(name !== undefined && { apiKey: { type: 'apiKey', in: 'header', name } }),
        ...(query !== undefined && { apiKeyQuery: { type: 'apiKey', in: 'query', name: query } }),
      },
      secretQueryKeys: query === undefined ? [] : [query],
      authenticate(ctx) {
        let key = header === undefined ? undefined : ctx.headers[header];
        if (query !== undefined) key ??= ctx.query[query];
        return isCredential(key) ? verify(key, ctx) : undefined;
      },
    };
  });
}

/**
 * Reads HTTP Basic credentials, as UTF-8 or else ISO-8859-1.
 *
 * @example
 * basicAuth({ verify: (name, password) => name === 'ops' && secretsEqual(password, secret) && { id: name } });
 */
export function basicAuth<const Tokens extends readonly Token[] = []>(
  options: Verifying<[name: string, password: string], Tokens> & {
    readonly realm?: string;
  },
): Authenticator {
  return readyMade('basicAuth', options, { realm: TEXT }, (verify) => {
    const read = afterScheme('Basic');
    const realm = (options.realm ?? 'Restricted').replace(/["\\]/g, '\\$&');
    return {
      challenge: `Basic realm="${realm}", charset="UTF-8"`,
      securitySchemes: { basic: { type: 'http', scheme: 'basic' } },
      authenticate(ctx) {
        const encoded = read(ctx.headers.authorization ?? '');
        if (encoded === undefined || !BASE64.test(encoded)) return undefined;
        const bytes = Buffer.from(encoded, 'base64');
        const pair = bytes.toString(isUtf8(bytes) ? 'utf8' : 'latin1');
        const colon = pair.indexOf(':');
        return colon === -1 ? undefined : verify(pair.slice(0, colon), pair.slice(colon + 1), ctx);
      },
    };
  });
}

function isCredential(value: unknown): value is string {
  return typeof value === 'string' && value !== '';
}

/** A reader of what follows `scheme` in a header. */
function afterScheme(scheme: string): (value: string) => string | undefined {
  if (scheme === '') return (value) => value;
  const usual = `${scheme} `;
  const lower = usual.toLowerCase();
  return (value) => {
    const fits = value.startsWith(usual) || value.slice(0, usual.length).toLowerCase() === lower;
    return fits ? value.slice(usual.length).trim() : undefined;
  };
}

/**
 * Compares two secrets in constant time. A missing or empty one matches nothing, so an unset variable lets nobody in.
 *
 * @example
 * apiKeyAuth({ verify: (key) => secretsEqual(key, process.env.API_KEY) && { id: 'billing' } });
 */
export function secretsEqual(given: string | null | undefined, expected: string | null | undefined): boolean {
  if (typeof given !== 'string' || typeof expected !== 'string' || expected === '') return false;
  // Digests have one length, which `timingSafeEqual` needs.
  return timingSafeEqual(hash('sha256', given, 'buffer'), hash('sha256', expected, 'buffer'));
}
