import { listOf, REFERENCE, schemaOf, type Schema } from './document';
import { typeNames, type TypeName } from './names';
import { block, braces, comment, indent, key, quoted, WIDTH } from './text';

/** Whether a value is sent or received. */
export type Side = 'input' | 'output';

/** The alternatives of a union. None is `never`. */
type Union = readonly string[];

/** The keywords that a type cannot express, and a comment tells. */
const NOTED =
  'minLength maxLength pattern minimum exclusiveMinimum maximum exclusiveMaximum minItems maxItems default'.split(' ');
const UNKNOWN: Union = ['unknown'];

/** Writes JSON Schemas as TypeScript types, and declares the shared ones that they refer to. */
export class Types {
  readonly #schemas: ReadonlyMap<string, Schema>;
  readonly #names: ReadonlyMap<string, TypeName>;
  readonly #reached = new Map<string, Side>();

  constructor(schemas: ReadonlyMap<string, Schema>) {
    this.#schemas = schemas;
    this.#names = typeNames(schemas);
  }

  of(schema: unknown, side: Side): string {
    return this.#union(schema, side).join(' | ') || 'never';
  }

  /** The schemas that a value may fit, with references followed and unions opened. */
  forms(given: unknown, seen = new Set<Schema>()): Schema[] {
    const schema = schemaOf(given);
    if (seen.has(schema)) return [];
    seen.add(schema);
    if (typeof schema.$ref === 'string')
      return this.forms(this.#schemas.get(schema.$ref.slice(REFERENCE.length)), seen);
    const members = schema.type === undefined ? [schema.anyOf, schema.oneOf, schema.allOf].flatMap(listOf) : [];
    return members.length > 0 ? members.flatMap((member) => this.forms(member, seen)) : [schema];
  }

  /** A property with its comment. What is sent may be `undefined` where it is optional, since that is left out. */
  member(name: string, schema: Schema, required: boolean, side: Side, type = this.of(schema, side)): string {
    const widened = !required && side === 'input' && type !== 'unknown';
    const full = widened ? `${type} | undefined`.replace(/^never \| /, '') : type;
    const modifier = schema.readOnly === true ? 'readonly ' : '';
    return `${commentOf(schema)}${modifier}${key(name)}${required ? '' : '?'}: ${full}`;
  }

  /** The declarations of all that has been referred to, by name. */
  declarations(): string[] {
    const declared: [string, string][] = [];
    // Writing one may add others, which this loop then reaches too.
    for (const [name, side] of this.#reached) declared.push([name, this.#declare(name, side)]);
    return declared.sort(([a], [b]) => (a < b ? -1 : 1)).map(([, text]) => text);
  }

  #declare(name: string, side: Side): string {
    const schema = schemaOf(this.#schemas.get(name));
    const { exported, local } = this.#names.get(name) as TypeName;
    const start = commentOf(schema) + (local === exported ? 'export ' : '');
    const end = local === exported ? '' : `\nexport type { ${local} as ${exported} };`;
    const isPlain = schema.type === 'object' && !['$ref', 'anyOf', 'oneOf', 'allOf'].some((word) => word in schema);
    const members = isPlain ? this.#members(schema, side) : [];
    if (members.length > 0) return `${start}interface ${local} ${block(members, ';')}${end}`;
    // A type cannot be one of its own alternatives, and that would add nothing to it.
    const union = this.#union(schema, side).filter((one) => one !== local);
    const line = union.join(' | ') || 'never';
    const fits = union.length < 2 || local.length + line.length < WIDTH - 16;
    return `${start}type ${local} =${fits ? ` ${line}` : `\n${indent(union.map((one) => `| ${one}`).join('\n'))}`};${end}`;
  }

  #union(given: unknown, side: Side): Union {
    if (given === false) return [];
    const schema = schemaOf(given);
    if (schema.not !== undefined && JSON.stringify(schema.not) === '{}') return [];
    const anyOf = (members: unknown): Union =>
      Array.isArray(members) ? unionOf(members.map((member) => this.#union(member, side))) : UNKNOWN;
    const parts = [
      this.#reference(schema.$ref, side),
      this.#own(schema, side),
      anyOf(schema.anyOf),
      anyOf(schema.oneOf),
      ...listOf(schema.allOf).map((member) => this.#union(member, side)),
    ].filter((part) => part[0] !== 'unknown');
    const distinct = [...new Map(parts.map((part) => [part.join(), part])).values()];
    if (distinct.length <= 1) return distinct[0] ?? UNKNOWN;
    return distinct.some((part) => part.length === 0) ? [] : [`(${distinct.map(grouped).join(' & ')})`];
  }

  #reference(ref: unknown, side: Side): Union {
    const name = typeof ref === 'string' && ref.startsWith(REFERENCE) ? ref.slice(REFERENCE.length) : '';
    const found = this.#names.get(name);
    if (found === undefined) return UNKNOWN;
    if (!this.#reached.has(name)) this.#reached.set(name, side);
    return [found.local];
  }

  #own(schema: Schema, side: Side): Union {
    if ('const' in schema) return [literal(schema.const)];
    if (Array.isArray(schema.enum)) return unionOf(schema.enum.map((value) => [literal(value)]));
    const types = [schema.type ?? ('properties' in schema ? 'object' : 'any')].flat();
    return unionOf(types.map((type) => [this.#named(type, schema, side)]));
  }

  #named(type: unknown, schema: Schema, side: Side): string {
    switch (type) {
      case 'string':
        // Inside JSON, bytes are whatever their class makes of them.
        return schema.format !== 'binary' ? 'string' : side === 'input' ? 'Blob' : 'unknown';
      case 'integer':
        return 'number';
      case 'number':
      case 'boolean':
      case 'null':
        return type;
      case 'array':
        return this.#array(schema, side);
      case 'object': {
        const members = this.#members(schema, side);
        // A value of an interface would not fit an index signature.
        return members.length > 0 ? braces(members, ';') : side === 'input' ? 'object' : '{ [key: string]: unknown }';
      }
      default:
        return 'unknown';
    }
  }

  #array({ prefixItems, items, minItems, maxItems }: Schema, side: Side): string {
    const list = (): string => `${grouped(this.#union(items, side))}[]`;
    if (!Array.isArray(prefixItems)) return list();
    const least = typeof minItems === 'number' ? minItems : prefixItems.length;
    const places = prefixItems.map((item, at) =>
      at < least ? this.of(item, side) : `${grouped(this.#union(item, side))}?`,
    );
    const closed = items === false || items === undefined || maxItems === prefixItems.length;
    return `[${[...places, ...(closed ? [] : [`...${list()}`])].join(', ')}]`;
  }

  #members(schema: Schema, side: Side): string[] {
    const { additionalProperties: others } = schema;
    const required = listOf(schema.required);
    const keys = listOf(schemaOf(schema.propertyNames).enum);
    const properties =
      keys.length > 0
        ? keys.map((name) => [String(name), others] as const)
        : Object.entries(schemaOf(schema.properties));
    const members = properties.map(([name, one]) =>
      this.member(name, schemaOf(one), required.includes(name), side, this.of(one, side)),
    );
    if (keys.length > 0 || others === undefined) return members;
    if (others === false) return members.length > 0 ? members : ['[key: string]: never'];
    // An index signature has to allow the named properties too.
    return [...members, `[key: string]: ${members.length > 0 ? 'unknown' : this.of(others, side)}`];
  }
}

function unionOf(members: readonly Union[]): Union {
  const all = [...new Set(members.flat())];
  return all.includes('unknown') ? UNKNOWN : all;
}

function grouped(union: Union): string {
  return union.length > 1 ? `(${union.join(' | ')})` : (union[0] ?? 'never');
}

function literal(value: unknown): string {
  if (typeof value === 'string') return quoted(value);
  return value === null || typeof value === 'boolean' || Number.isFinite(value) ? JSON.stringify(value) : 'unknown';
}

function commentOf(schema: Schema): string {
  const { title, description, deprecated, format, contentEncoding, contentMediaType } = schema;
  const tags: [string, string][] = [];
  const formats = [schema, ...listOf(schema.anyOf).map(schemaOf)].map((one) => one.format);
  const told = formats.filter((one) => typeof one === 'string' && one !== 'binary');
  if (told.length > 0) tags.push(['format', [...new Set(told)].join(' or ')]);
  if ([schema.type].flat().includes('integer') && ![schema.type].flat().includes('string')) tags.push(['integer', '']);
  for (const word of NOTED) {
    const value = schema[word];
    // Zod bounds every integer by the safe range, and spells a format out as a long pattern.
    const isNoise =
      (typeof value === 'number' && Math.abs(value) === Number.MAX_SAFE_INTEGER) ||
      (word === 'pattern' && format !== undefined);
    if (value !== undefined && !isNoise)
      tags.push([word, typeof value === 'string' && word === 'pattern' ? value : JSON.stringify(value)]);
  }
  for (const example of listOf(schema.examples)) tags.push(['example', JSON.stringify(example)]);
  if (deprecated === true) tags.push(['deprecated', '']);
  const isEncoded = 'contentSchema' in schema && typeof contentEncoding === 'string';
  return comment([title, description, isEncoded && `${String(contentMediaType)}, in ${contentEncoding}.`], tags);
}
