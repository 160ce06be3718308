// The parts of an OpenAPI document that a client is written from.
import type { OpenApiDocument } from '../../openapi/document';

export type Schema = Readonly<Record<string, unknown>>;
export type Content = Readonly<Record<string, { readonly schema?: Schema; readonly 'x-itemSchema'?: Schema }>>;

export interface Parameter {
  readonly name: string;
  readonly in: string;
  readonly required?: boolean;
  readonly description?: string;
  readonly deprecated?: boolean;
  readonly schema?: Schema;
  readonly content?: Content;
  readonly 'x-wildcard'?: boolean;
}

export interface Operation {
  readonly method: string;
  readonly path: string;
  readonly operationId: string;
  readonly summary?: string;
  readonly description?: string;
  readonly deprecated?: boolean;
  readonly parameters?: readonly Parameter[];
  readonly requestBody?: { readonly required?: boolean; readonly content: Content };
  readonly responses?: Readonly<Record<string, { readonly content?: Content }>>;
  readonly servers?: readonly { readonly url: string }[];
  readonly 'x-idempotent'?: boolean;
  readonly 'x-open-query'?: boolean;
}

export const JSON_TYPE = /^[^;]*[/+]json\s*(?:;|$)/i;

/** Every operation, with those that share a method and a path with one on another host. */
export function operationsOf({ paths }: OpenApiDocument): Operation[] {
  return Object.entries(paths).flatMap(([path, item]) =>
    Object.entries(item).flatMap(([method, first]) =>
      [first, ...listOf(first['x-other-hosts'])].map(
        (operation) => ({ ...schemaOf(operation), method: method.toUpperCase(), path }) as Operation,
      ),
    ),
  );
}

export function listOf(value: unknown): unknown[] {
  return Array.isArray(value) ? value : [];
}

/** `true`, and whatever else is no schema, allows anything. */
export function schemaOf(value: unknown): Schema {
  return typeof value === 'object' && value !== null ? (value as Schema) : {};
}
