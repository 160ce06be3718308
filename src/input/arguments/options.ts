import type { DeclaredType } from '../../validation/model/model';
import type { Upload } from '../../validation/upload';

/** The value that a `type` option gives. Without one it is `Otherwise`: a decorator cannot see its parameter's type. */
export type ValueOf<Type, Otherwise = string> = [Type] extends [never]
  ? Otherwise
  : Type extends readonly [infer Item]
    ? ValueOf<Item>[]
    : Type extends { readonly '~standard': { readonly types?: { readonly output: infer Output } | undefined } }
      ? Output
      : Type extends StringConstructor | NumberConstructor | BooleanConstructor | BigIntConstructor
        ? ReturnType<Type>
        : Type extends { readonly prototype: infer Instance }
          ? Instance
          : Type[keyof Type];

/** How an argument is converted and checked. */
export interface ArgumentOptions<Type extends DeclaredType = DeclaredType, Value = unknown> {
  /** A class, `[Class]`, an enum or a Standard Schema. It beats the reflected type. */
  readonly type?: Type;
  /** Makes an absent value a 400. */
  readonly required?: boolean;
  /** Stands in for an absent value. */
  readonly default?: unknown;
  /** `false` hands over objects as they came, and allows a type that cannot be known. */
  readonly validate?: boolean;
  /**
   * Runs after validation, on a value that is present. A result replaces the value, and a throw is a 400.
   * Its parameter is typed by `type`, else as a string: annotate it for anything else.
   */
  sanitize?(value: Value): unknown;
}

export interface ParamOptions<Type extends DeclaredType = DeclaredType, Value = unknown> extends ArgumentOptions<
  Type,
  Value
> {
  /** Leaves the value percent-encoded. */
  readonly raw?: boolean;
}

export interface EncodedOptions<Type extends DeclaredType = DeclaredType, Value = unknown> extends ArgumentOptions<
  Type,
  Value
> {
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

export type UploadOptions<Value = Upload> = Pick<ArgumentOptions<never, Value>, 'required' | 'sanitize'>;
