// The parts of an OpenAPI document that a client is written from.
import { Names } from '../../openapi/components';
import type { OpenApiDocument } from '../../openapi/document';

export type Schema = Readonly<Record<string, unknown>>;
export type Content = Readonly<Record<string, MediaType>>;

interface MediaType {
  readonly schema?: Schema;
  readonly 'x-itemSchema'?: Schema;
  readonly 'x-json-parts'?: readonly string[];
}

export interface Parameter {
  readonly name: string;
  readonly in: string;
  readonly required?: boolean;
  readonly description?: string;
  readonly deprecated?: boolean;
  readonly example?: unknown;
  readonly schema?: Schema;
  readonly content?: Content;
  readonly 'x-wildcard'?: { readonly mayBeEmpty: boolean };
  readonly 'x-flat'?: boolean;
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
  readonly security?: readonly object[];
  readonly 'x-idempotent'?: boolean;
  readonly 'x-open-query'?: boolean;
  readonly 'x-query-class'?: string;
  readonly 'x-usual-status'?: number;
}

export const REFERENCE = '#/components/schemas/';
export const PROBLEM = 'application/problem+json';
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

/** The shared schemas, less that of Holdfast's problem document, for which a client has a type of its own. */
export function schemasOf(
  { components }: Partial<OpenApiDocument>,
  operations: readonly Operation[],
): Map<string, Schema> {
  const problems = new Set(operations.map(({ responses }) => responses?.default?.content?.[PROBLEM]?.schema?.$ref));
  const all = Object.entries((components?.schemas ?? {}) as Record<string, Schema>);
  return new Map(all.filter(([name]) => !problems.has(REFERENCE + name)));
}

/** A parameter's schema, with what the parameter says about it. */
export function valueSchema({ schema, content, description, deprecated, example }: Parameter): Schema {
  const examples = example === undefined ? undefined : [example];
  return { ...(schema ?? Object.values(content ?? {})[0]?.schema), description, deprecated, examples };
}

/** A document lists a query's class field by field. This adds each to `schemas`, and gives the operations' references. */
export function addQueryClasses(
  operations: readonly Operation[],
  schemas: Map<string, Schema>,
): Map<Operation, Schema> {
  const names = new Names();
  for (const name of schemas.keys()) names.claim(name);
  const byContent = new Map<string, string>();
  const references = new Map<Operation, Schema>();
  for (const operation of operations) {
    const { 'x-query-class': wanted, parameters = [] } = operation;
    if (!wanted) continue;
    const fields = parameters.filter((one) => one.in === 'query');
    const schema = {
      type: 'object',
      properties: Object.fromEntries(fields.map((one) => [one.name, valueSchema(one)])),
      required: fields.filter((one) => one.required).map(({ name }) => name),
    };
    const content = JSON.stringify([wanted, schema]);
    const name = byContent.get(content) ?? names.claim(names.has(wanted) ? `${wanted}Query` : wanted);
    byContent.set(content, name);
    schemas.set(name, schema);
    references.set(operation, { $ref: REFERENCE + name });
  }
  return references;
}

export function listOf(value: unknown): unknown[] {
  return Array.isArray(value) ? value : [];
}

/** `true`, and whatever else is no schema, allows anything. */
export function schemaOf(value: unknown): Schema {
  return typeof value === 'object' && value !== null ? (value as Schema) : {};
}
