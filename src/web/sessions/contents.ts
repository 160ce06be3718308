import { randomBytes } from 'node:crypto';
import { InternalServerError } from '../../errors/statuses';

/** One value, as JSON. Each `set` makes a new object, which tells this request's values from those that were loaded. */
export interface Value {
  readonly json: string;
}

/** A session at one moment. It never changes, so going back is keeping the old one. */
export interface Contents {
  readonly id: string;
  readonly values: ReadonlyMap<string, Value>;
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
  return [...a.values].every(([key, { json }]) => b.values.get(key)?.json === json);
}

/** Format 1: `{ v, id, expires, data }`. */
export function serialize({ id, values }: Contents, maxAge: number): string {
  const data = [...values].map(([key, { json }]) => `${JSON.stringify(key)}:${json}`).join();
  return `{"v":1,"id":"${id}","expires":${Date.now() + maxAge},"data":{${data}}}`;
}

/** Nothing, for a record that has expired, is damaged or has another format. */
export function deserialize(text: string): Contents | undefined {
  try {
    const { v, id, expires, data } = JSON.parse(text) as { v: number; id: string; expires: number; data: object };
    if (v !== 1 || !(expires > Date.now())) return undefined;
    return { id, values: new Map(Object.entries(data).map(([key, value]) => [key, { json: JSON.stringify(value) }])) };
  } catch {
    return undefined;
  }
}

export function tooLarge(size: number, limit: number, fix: string): Error {
  return new InternalServerError(`The session takes ${size} bytes, and the limit is ${limit}. ${fix}`, {
    code: 'SESSION_TOO_LARGE',
  });
}
