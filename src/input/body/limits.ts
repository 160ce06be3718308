import { BadRequestError, PayloadTooLargeError, RequestTimeoutError } from '../../errors/statuses';

export const MAX_DEPTH = 64;
export const MAX_FIELDS = 1000;
/** How long a client may send nothing, and how long the rest of a refused body is read and dropped. */
export const PATIENCE = 30_000;
/** The bytes of one request's uploads that stay in memory. */
export const UPLOAD_MEMORY = 1024 * 1024;
/** A `bodyLimit` that was raised for files must not let as much text into the heap. */
export const MAX_TEXT_BESIDE_UPLOADS = 16 * 1024 * 1024;

export function tooLarge(limit: number, what = 'The body'): Error {
  return new PayloadTooLargeError(`${what} is larger than the limit of ${limit} bytes.`, { code: 'BODY_TOO_LARGE' });
}

/** With `closing`, the answer also ends the connection. */
export function tooSlow(closing: boolean): Error {
  const headers = closing ? { connection: 'close' } : undefined;
  const message = `No part of the body came for ${PATIENCE / 1000} seconds.`;
  return new RequestTimeoutError(message, { code: 'BODY_TIMEOUT', headers });
}

export function tooDeep(): Error {
  return new BadRequestError(`The input is nested past the depth limit of ${MAX_DEPTH}.`, { code: 'BODY_TOO_DEEP' });
}

export function tooManyFields(): Error {
  return new PayloadTooLargeError(`The form has more than ${MAX_FIELDS} fields.`, { code: 'TOO_MANY_FIELDS' });
}

export function malformed(message: string, cause?: unknown): Error {
  return new BadRequestError(message, { code: 'MALFORMED_BODY', cause });
}

/** A client's text, cut to a length that suits a message. */
export function quote(text: string): string {
  return `'${text.length > 64 ? `${text.slice(0, 64)}…` : text}'`;
}

/** Holds a decoded value to the depth limit, and removes the keys that a later copy or merge would turn on a prototype. */
export function sanitize<T>(value: T, depth = 1): T {
  if (typeof value !== 'object' || value === null || ArrayBuffer.isView(value)) return value;
  if (depth > MAX_DEPTH) throw tooDeep();
  if (Array.isArray(value)) {
    for (const item of value) sanitize(item, depth + 1);
    return value;
  }
  Reflect.deleteProperty(value, '__proto__');
  for (const [key, item] of Object.entries(value)) {
    if (
      key === 'constructor' &&
      typeof item === 'object' &&
      item !== null &&
      Object.hasOwn(item as object, 'prototype')
    ) {
      throw malformed("The key 'constructor.prototype' is not allowed.");
    }
    sanitize(item, depth + 1);
  }
  return value;
}
