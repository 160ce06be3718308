import type { Problems } from '../errors/problems';
import type { Class } from '../modules/annotation';
import { undecoratedFields } from '../output/returns';
import { holdsFields } from '../validation/binder/plan';
import { isReadOnly } from '../validation/binder/planner';
import { describeClass, initialValues } from '../validation/model/describe-class';
import {
  leafOf,
  type FieldModel,
  type StandardSchema,
  type TypeModel,
  type UnionModel,
} from '../validation/model/model';
import { alternatives, holdsObjects, propertiesOf } from '../validation/schemas/alternatives';
import { jsonSchemaOf, type JsonSchema } from '../validation/schemas/standard-schema';
import { Components } from './components';
import { proseOf, type DescribeOptions } from './describe';
import { intersect, withRules } from './keywords';
import { allows } from './presence';

/** A response, or a request by what it does with unknown fields. */
export type Use = 'output' | 'reject' | 'strip';

/** A field of an object, or a parameter. */
export interface Property {
  readonly name: string;
  readonly schema: JsonSchema;
  readonly required: boolean;
  /** Whether it is an object or holds any, and so cannot be written as one piece of text. */
  readonly structured: boolean;
  readonly upload: boolean;
}

export const FILE: JsonSchema = { type: 'string', format: 'binary', contentMediaType: 'application/octet-stream' };

export function objectOf(properties: readonly Property[], closed: boolean): JsonSchema {
  const required = properties.filter((property) => property.required).map(({ name }) => name);
  return {
    type: 'object',
    properties: Object.fromEntries(properties.map(({ name, schema }) => [name, schema])),
    ...(required.length > 0 && { required }),
    ...(closed && { additionalProperties: false }),
  };
}

export function traitsOf(type: TypeModel): Pick<Property, 'structured' | 'upload'> {
  const leaf = leafOf(type);
  if (leaf.kind === 'schema') return { structured: holdsObjects(jsonSchemaOf(leaf.schema, 'input')), upload: false };
  const { kind } = leaf;
  return {
    structured: type.kind === 'map' || ['class', 'union', 'dynamic', 'any'].includes(kind),
    upload: kind === 'file',
  };
}

/** Turns types into JSON Schema, for one document. */
export class Schemas {
  readonly components = new Components();

  constructor(readonly problems: Problems) {}

  of(type: TypeModel, use: Use): JsonSchema {
    switch (type.kind) {
      case 'any':
      case 'dynamic':
        return {};
      case 'string':
      case 'number':
      case 'boolean':
        return { type: type.kind };
      case 'bigint':
        return { type: use === 'output' ? 'string' : ['string', 'integer'], pattern: '^-?\\d+$' };
      case 'date':
        return {
          type: 'string',
          ...(use === 'output' ? { format: 'date-time' } : { anyOf: [{ format: 'date-time' }, { format: 'date' }] }),
        };
      case 'bytes':
      case 'file':
        return FILE;
      case 'parsed':
        return use === 'output' ? this.#returnedValue(type.type) : { type: 'string' };
      case 'enum': {
        const kinds = [...new Set(type.values.map((value) => (value === null ? 'null' : typeof value)))];
        return { type: kinds.length === 1 ? kinds[0] : kinds, enum: type.values };
      }
      case 'array':
        return { type: 'array', items: this.of(type.items, use) };
      case 'map':
        return { type: 'object', additionalProperties: this.of(type.items, use) };
      case 'class':
        return use === 'output' && 'toJSON' in (type.type.prototype as object)
          ? this.#returnedValue(type.type)
          : this.#class(type.type, use);
      case 'union':
        return this.#union(type, use);
      case 'schema':
        return this.#standard(type.schema, use);
    }
  }

  /** The fields of a class or of an object schema. As `text` they cannot be `null`. */
  propertiesOf(type: TypeModel, use: Use, text: boolean): Property[] | undefined {
    if (type.kind === 'class' || type.kind === 'parsed') return this.#fields(type.type, use, text);
    if (type.kind !== 'schema') return undefined;
    const root = jsonSchemaOf(type.schema, use === 'output' ? 'output' : 'input');
    const options = alternatives(root);
    // A body can be published as a union. Parameters cannot, so they are the fields of all its members.
    if (options.length === 0 || (options.length > 1 && !text)) return undefined;
    if (!options.every((option) => holdsFields(option.properties))) return undefined;
    return [...new Set(options.flatMap((option) => Object.keys(propertiesOf(option))))].map((name) => {
      const anyOf = options.map((option) => propertiesOf(option)[name]).filter(holdsFields);
      return {
        name,
        schema: this.#standard(type.schema, use, anyOf.length === 1 ? anyOf[0] : { anyOf }),
        required: options.every(({ required }) => Array.isArray(required) && required.includes(name)),
        structured: holdsObjects(root, anyOf),
        upload: false,
      };
    });
  }

  /** A class without fields, such as a decimal, decides for itself how it is written. */
  #returnedValue(type: Class): JsonSchema {
    return describeClass(type).fields.length === 0 ? {} : this.#class(type, 'output');
  }

  #class(type: Class, use: Use, tag?: { readonly property: string; readonly name: unknown }): JsonSchema {
    return this.components.ref(type, JSON.stringify([use, tag]), type.name, use === 'output' ? '' : 'Input', () => {
      const fields = this.#fields(type, use, false).filter(({ name }) => name !== tag?.property);
      if (tag) {
        const schema = { type: typeof tag.name, const: tag.name };
        fields.unshift({ name: tag.property, schema, required: true, structured: false, upload: false });
      }
      const closed = use === 'reject' && !describeClass(type).ignoresUnknown;
      return { ...annotations(proseOf(type, undefined, this.problems)), ...objectOf(fields, closed) };
    });
  }

  #union({ property, subTypes }: UnionModel, use: Use): JsonSchema {
    const oneOf = subTypes.map(({ name, type }) => this.#class(type, use, { property, name }));
    const mapping = Object.fromEntries(subTypes.map(({ name }, index) => [String(name), oneOf[index]?.$ref]));
    return { oneOf, discriminator: { propertyName: property, mapping } };
  }

  #fields(type: Class, use: Use, text: boolean): Property[] {
    const isOutput = use === 'output';
    const initial = initialValues(type) ?? {};
    const again = initialValues(type) ?? {};
    const declared = describeClass(type).fields.flatMap((field) => {
      const { name, excluded, exposed, transforms } = isOutput ? field.output : field.input;
      const prose = proseOf(type, field.property, this.problems);
      // A body lists a read-only field, so that a client may send back what it was given.
      const echoed = field.readOnly && !isOutput && !text && !field.output.excluded;
      if (prose.hidden || (!echoed && (excluded || (!isOutput && isReadOnly(type, field.property))))) return [];
      const fallback =
        isOutput || echoed || !Object.hasOwn(initial, field.property) ? undefined : initial[field.property];
      const computed = exposed && transforms.length > 0 && field.rules.length === 0;
      // A response's field is there and not null unless it is marked otherwise; a request's is whatever its rules let by.
      const marked = field.optional || field.conditions.length > 0;
      const mayBe = (value: undefined | null): boolean =>
        allows(field, value) && (!isOutput || marked || (field.partial && value === undefined));
      // A transform for output alone is there to change the type. One that runs both ways, as a trim does, keeps it.
      const isTransformed = (isOutput || echoed) && field.output.hasOneWayTransform;
      const schema = isTransformed ? {} : this.#field(field, echoed ? 'output' : use);
      return {
        name,
        schema: {
          ...(text ? schema : mayBe(null) ? orNull(schema) : notNull(schema, field, isOutput)),
          ...(isConstant(fallback, again[field.property]) && { default: fallback }),
          ...annotations(prose),
          ...(field.readOnly && { readOnly: true }),
        },
        required: !echoed && fallback === undefined && !mayBe(undefined) && (isOutput || !computed),
        ...traitsOf(field.type),
      };
    });
    const undecorated = isOutput ? undecoratedFields(type) : [];
    return [
      ...declared,
      ...undecorated.map((name) => ({ name, schema: {}, required: false, structured: false, upload: false })),
    ];
  }

  #field({ type, rules }: FieldModel, use: Use): JsonSchema {
    const schema = this.of(type, use);
    if (type.kind !== 'array' && type.kind !== 'map') return withRules(schema, rules, type);
    const keyword = type.kind === 'array' ? 'items' : 'additionalProperties';
    const each = rules.filter((rule) => rule.each);
    const items = withRules(schema[keyword] as JsonSchema, each, type.items);
    const defined = type.items.kind === 'any' && each.some(({ name }) => name === 'isDefined');
    const whole = rules.filter((rule) => !rule.each);
    return withRules({ ...schema, [keyword]: defined ? intersect(items, NOT_NULL) : items }, whole, type);
  }

  /** A schema's own `$defs` become components, because a reference is relative to the whole document. */
  #standard(standard: StandardSchema, use: Use, part?: JsonSchema): JsonSchema {
    const side = use === 'output' ? 'output' : 'input';
    const { $schema, $defs, ...root } = jsonSchemaOf(standard, side) ?? {};
    const definitions = (holdsFields($defs) ? $defs : {}) as Record<string, JsonSchema | undefined>;
    const rewrite = (node: unknown): unknown => {
      if (Array.isArray(node)) return node.map(rewrite);
      if (!holdsFields(node)) return node;
      const copy = Object.fromEntries(Object.entries(node).map(([key, item]) => [key, rewrite(item)]));
      if (typeof node.$ref !== 'string' || !node.$ref.startsWith('#')) return copy;
      const name = node.$ref.slice('#/$defs/'.length);
      const build = (): JsonSchema => rewrite(name === '' ? root : (definitions[name] ?? {})) as JsonSchema;
      return {
        ...copy,
        ...this.components.ref(standard, `${side} ${name}`, name || 'Schema', side === 'input' ? 'Input' : '', build),
      };
    };
    return rewrite(part ?? root) as JsonSchema;
  }
}

const NOT_NULL: JsonSchema = { not: { type: 'null' } };

function notNull(schema: JsonSchema, { type }: FieldModel, isOutput: boolean): JsonSchema {
  const open = type.kind === 'any' || (type.kind === 'enum' && type.values.includes(null));
  return open && !isOutput && typeof schema.type !== 'string' ? intersect(schema, NOT_NULL) : schema;
}

function orNull(schema: JsonSchema): JsonSchema {
  if (['$ref', 'oneOf', 'allOf', 'not', 'const'].some((keyword) => keyword in schema))
    return { anyOf: [schema, { type: 'null' }] };
  const adding = (held: unknown, value: unknown): unknown[] => [...new Set([held, value].flat())];
  return {
    ...schema,
    ...('type' in schema && { type: adding(schema.type, 'null') }),
    ...('enum' in schema && { enum: adding(schema.enum, null) }),
  };
}

/** An initializer such as `randomUUID()` or `new Date()` makes a field optional, but has no value to publish. */
function isConstant(value: unknown, again: unknown): boolean {
  if (value === undefined || value instanceof Date || value instanceof Map || value instanceof Set) return false;
  try {
    return JSON.stringify(value) === JSON.stringify(again);
  } catch {
    return false;
  }
}

function annotations({ summary, description, deprecated, example }: DescribeOptions): JsonSchema {
  return { title: summary, description, deprecated, examples: example === undefined ? undefined : [example] };
}
