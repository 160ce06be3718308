import { serialize } from 'cookie';

export interface CookieOptions {
  /** In milliseconds. */
  readonly maxAge?: number;
  readonly expires?: Date;
  readonly domain?: string;
  /** `/` by default. */
  readonly path?: string;
  /** On by default. */
  readonly httpOnly?: boolean;
  /** On by default over HTTPS. */
  readonly secure?: boolean;
  /** `'lax'` by default. */
  readonly sameSite?: 'strict' | 'lax' | 'none';
  readonly partitioned?: boolean;
}

export function setCookieHeader(name: string, value: string, options: CookieOptions, overHttps: boolean): string {
  // Browsers drop these kinds of cookie unless they are marked secure.
  const mustBeSecure = options.sameSite === 'none' || options.partitioned === true || /^__(Host|Secure)-/i.test(name);
  return serialize(name, value, {
    ...options,
    maxAge: options.maxAge === undefined ? undefined : Math.ceil(options.maxAge / 1000),
    path: options.path ?? '/',
    httpOnly: options.httpOnly ?? true,
    secure: options.secure ?? (overHttps || mustBeSecure),
    sameSite: options.sameSite ?? 'lax',
  });
}
