import type { DeclaredType } from '../dto/model';

/** How an argument is converted and checked. */
export interface ArgumentOptions {
  /** A class, `[Class]`, an enum or a Standard Schema. It beats the reflected type. */
  readonly type?: DeclaredType;
  /** Makes an absent value a 400. */
  readonly required?: boolean;
  /** Stands in for an absent value. */
  readonly default?: unknown;
  /** `false` hands over objects as they came, and allows a type that cannot be known. */
  readonly validate?: boolean;
  /** Runs after validation, on a value that is present. A result replaces the value, and a throw is a 400. */
  sanitize?(value: unknown): unknown;
}

export interface ParamOptions extends ArgumentOptions {
  /** Leaves the value percent-encoded. */
  readonly raw?: boolean;
}

export interface EncodedOptions extends ArgumentOptions {
  readonly name: string;
  /** `'query'` by default. */
  readonly in?: 'query' | 'path';
  /** `'base64'` by default, which takes the URL-safe alphabet too. */
  readonly encoding?: 'base64' | 'base62';
}

export interface PageOptions {
  /** The size of a page when the client names none: 20 by default. */
  readonly perPage?: number;
  /** A larger `per_page` is lowered to this: 100 by default. */
  readonly maxPerPage?: number;
}

export type UploadOptions = Pick<ArgumentOptions, 'required' | 'sanitize'>;
