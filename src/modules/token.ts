import type { Class } from './annotation';

declare const valueType: unique symbol;

/** A symbol that remembers the type of its value. `token()` makes one. */
export type TypedToken<T> = symbol & { readonly [valueType]?: T };

/** What a provider is known by: a class, an abstract class, a `token()`, a string or a symbol. */
export type Token<T = unknown> = Class<T> | TypedToken<T> | string;

/**
 * Makes a token for a value that has no class of its own. Each call makes a different token.
 *
 * @example
 * const PORT = token<number>('PORT');
 * const provider = { provide: PORT, useValue: 3000 };
 */
export function token<T>(name: string): TypedToken<T> {
  return Symbol(name);
}

export function isToken(value: unknown): value is Token {
  return typeof value === 'string' || typeof value === 'symbol' || isClass(value);
}

/** Arrow functions and async functions have no prototype, and cannot be constructed. */
export function isClass(value: unknown): value is Class {
  return typeof value === 'function' && value.prototype !== undefined;
}

/** How a message names a token, or whatever was given in place of one. */
export function tokenName(value: unknown): string {
  if (typeof value === 'string') return `'${value}'`;
  if (typeof value === 'symbol') return value.description ?? 'Symbol()';
  if (typeof value === 'function') return value.name || (isClass(value) ? 'an anonymous class' : 'a function');
  if (Array.isArray(value)) return 'an array';
  if (typeof value === 'object' && value !== null) return 'an object';
  return String(value);
}
