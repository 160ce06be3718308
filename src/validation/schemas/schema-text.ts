import { compileConvert } from '../binder/convert';
import { readJson } from '../binder/parse-text';
import {
  holdsFields,
  type BindingState,
  type Convert,
  type Fields,
  type Key,
  type Plans,
  type TextKeys,
} from '../binder/plan';
import { ANY, describeValues } from '../model/describe-type';
import type { TypeModel } from '../model/model';
import { alternatives, hasType, propertiesOf } from './alternatives';

/** What the object alternatives of a JSON Schema say between them. */
interface SchemaObject {
  /** The names of its properties, if each alternative lists them. */
  readonly keys: ReadonlySet<string> | undefined;
  readonly convert: (source: Fields, key: Key, state: BindingState, text: Exclude<TextKeys, false>) => Fields;
}

const unchanged: Convert = (value) => value;
const valuesOf = (schema: Fields): unknown[] | undefined =>
  'const' in schema ? [schema.const] : Array.isArray(schema.enum) ? schema.enum : undefined;
const prefixOf = (schema: Fields): unknown[] => (Array.isArray(schema.prefixItems) ? schema.prefixItems : []);

/** Compiles the conversion of text to the types that one JSON Schema tells, at every depth. */
export class SchemaText {
  readonly #ids = new Map<Fields, number>();
  readonly #compiled = new Map<string, { convert: Convert }>();

  constructor(
    private readonly root: unknown,
    private readonly plans: Plans,
  ) {}

  /** For a value that may fit any of the schemas. What does not convert is left for the schema to refuse. */
  value(schemas: readonly unknown[]): Convert {
    const options = alternatives(this.root, schemas);
    for (const option of options) if (!this.#ids.has(option)) this.#ids.set(option, this.#ids.size);
    const id = options.map((option) => this.#ids.get(option)).join();
    const known = this.#compiled.get(id);
    // A recursive schema meets itself before it is compiled.
    if (known) return (value, key, state, text) => known.convert(value, key, state, text);
    const entry = { convert: unchanged };
    this.#compiled.set(id, entry);
    return (entry.convert = this.#compile(options));
  }

  /** With `dropUnknown`, keys that the schema would refuse are left out. */
  object(schemas: readonly unknown[], dropUnknown = false): SchemaObject | undefined {
    const options = alternatives(this.root, schemas).filter((option) => hasType(option, 'object'));
    if (options.length === 0) return undefined;
    const names = new Set(options.flatMap((option) => Object.keys(propertiesOf(option))));
    const fields = new Map([...names].map((name) => [name, this.value(options.map((o) => propertiesOf(o)[name]))]));
    const other = this.value(options.map((option) => option.additionalProperties));
    const closed = dropUnknown && options.every((option) => option.additionalProperties === false);
    return {
      keys: options.every((option) => holdsFields(option.properties)) ? names : undefined,
      convert(source, key, state, text) {
        const result: Fields = {};
        state.enter(key);
        for (const name of Object.keys(source)) {
          if (name === '__proto__' || (closed && !names.has(name))) continue;
          const isText = text === true || text.has(name);
          const item = isText ? (fields.get(name) ?? other)(source[name], name, state, true) : source[name];
          if (item !== undefined) result[name] = item;
        }
        state.leave();
        return result;
      },
    };
  }

  #compile(options: readonly Fields[]): Convert {
    if (options.length === 0 || options.some((option) => option.type === undefined && !valuesOf(option))) {
      return unchanged;
    }
    const scalar = this.#scalar(options);
    const list = this.#list(options.filter((option) => hasType(option, 'array')));
    const object = this.object(options);
    if (!list && !object) return scalar ?? unchanged;
    return (value, key, state, text) => {
      if (object && holdsFields(value)) return object.convert(value, key, state, true);
      if (list && (Array.isArray(value) || !scalar)) return list(value, key, state, text);
      if (scalar) return scalar(value, key, state, text);
      if (value === '') return undefined;
      // A whole body is JSON only when its content type says so.
      return typeof value === 'string' && key !== '' ? (readJson(value) ?? value) : value;
    };
  }

  #scalar(options: readonly Fields[]): Convert | undefined {
    const values = options.flatMap((option) => valuesOf(option) ?? []);
    const open = (type: string): boolean => options.some((option) => hasType(option, type) && !valuesOf(option));
    const plans = this.plans;
    // Where any text will do, none is taken for something else.
    if (open('string')) return compileConvert({ kind: 'string' }, { plans });
    const types: TypeModel[] = values.length > 0 ? [describeValues(values)] : [];
    if (open('number') || open('integer')) types.push({ kind: 'number' });
    if (open('boolean')) types.push({ kind: 'boolean' });
    const converts = types.map((type) => compileConvert(type, { plans }));
    if (converts.length <= 1) return converts[0];
    return (value, key, state, text) => {
      for (const convert of converts) {
        value = convert(value, key, state, text);
        if (typeof value !== 'string' || values.includes(value)) break;
      }
      return value;
    };
  }

  #list(options: readonly Fields[]): Convert | undefined {
    if (options.length === 0) return undefined;
    const items = options.map((option) => option.items);
    const rest = this.value(items);
    const prefix = Array.from({ length: Math.max(...options.map((option) => prefixOf(option).length)) }, (_, index) =>
      this.value(options.map((option) => prefixOf(option)[index] ?? option.items)),
    );
    const mayBeJson = alternatives(this.root, items).some((item) => hasType(item, 'object') || hasType(item, 'array'));
    const wrap = compileConvert({ kind: 'array', items: ANY }, { plans: this.plans });
    return (value, key, state, text) => {
      if (mayBeJson && typeof value === 'string' && value.startsWith('[')) return readJson(value) ?? value;
      const list = wrap(value, key, state, text);
      if (!Array.isArray(list)) return list;
      state.enter(key);
      const converted = list.map((item, index) => (prefix[index] ?? rest)(item, index, state, true));
      state.leave();
      // The items of a tuple keep their places.
      return prefix.length > 0 ? converted : converted.filter((item) => item !== undefined);
    };
  }
}
