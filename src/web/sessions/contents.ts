import { randomBytes } from 'node:crypto';
import { InternalServerError } from '../../errors/statuses';
import { areCookieOptions, type SessionCookieOptions } from './cookie';

/** One value, as JSON. Each `set` makes a new object, which tells this request's values from those that were loaded. */
export interface Value {
  readonly json: string;
}

/** A session at one moment. It never changes, so going back is keeping the old one. */
export interface Contents {
  readonly id: string;
  readonly values: ReadonlyMap<string, Value>;
  /** What `session.cookie` has set, if anything. */
  readonly cookie?: SessionCookieOptions | undefined;
}

/** Where sessions are kept between requests. */
export interface SessionStorage {
  /** The session of a cookie, unless that is forged, expired or unknown. */
  load(cookie: string): Contents | undefined | Promise<Contents | undefined>;
  /** Throws if `contents` is too large to save. */
  checkSize(contents: Contents): void;
  /** Gives the cookie to set, or nothing when the session has ended meanwhile. */
  save(contents: Contents, loaded: Contents | undefined): string | Promise<string | undefined>;
  remove(id: string): void | Promise<void>;
}

export function emptyContents(): Contents {
  return { id: randomBytes(18).toString('base64url'), values: new Map() };
}

export function sameContents(a: Contents, b: Contents): boolean {
  if (a.id !== b.id || a.values.size !== b.values.size) return false;
  if (a.cookie !== b.cookie && JSON.stringify(a.cookie) !== JSON.stringify(b.cookie)) return false;
  return [...a.values].every(([key, { json }]) => b.values.get(key)?.json === json);
}

interface Stored {
  readonly v: number;
  readonly id: string;
  readonly expires: number;
  readonly cookie?: unknown;
  readonly data: object;
}

/** Format 1 is `{ v, id, expires, data }`. Format 2 adds `cookie`, and is only for a session that has options of its own. */
export function serialize({ id, values, cookie }: Contents, lifetime: number): string {
  const data = [...values].map(([key, { json }]) => `${JSON.stringify(key)}:${json}`).join();
  const [v, options] = cookie === undefined ? [1, ''] : [2, `"cookie":${JSON.stringify(cookie)},`];
  return `{"v":${v},"id":"${id}","expires":${Date.now() + lifetime},${options}"data":{${data}}}`;
}

/** Nothing, for a record that has expired, is damaged or has another format. */
export function deserialize(text: string): Contents | undefined {
  try {
    const { v, id, expires, cookie, data } = JSON.parse(text) as Stored;
    if (!(expires > Date.now())) return undefined;
    const values = new Map(Object.entries(data).map(([key, value]) => [key, { json: JSON.stringify(value) }]));
    if (v === 1) return { id, values };
    return v === 2 && areCookieOptions(cookie) ? { id, values, cookie } : undefined;
  } catch {
    return undefined;
  }
}

export function tooLarge(size: number, limit: number, fix: string): Error {
  return new InternalServerError(`The session takes ${size} bytes, and the limit is ${limit}. ${fix}`, {
    code: 'SESSION_TOO_LARGE',
  });
}
