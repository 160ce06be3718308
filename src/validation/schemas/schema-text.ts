import { compileConvert, listOf } from '../binder/convert';
import { NEEDS_INDEXES } from '../binder/faults';
import { readCheckbox, readJson, restorePlus } from '../binder/parse-text';
import {
  holdsFields,
  type BindingState,
  type Convert,
  type Fields,
  type Key,
  type Plans,
  type TextKeys,
} from '../binder/plan';
import { byIndex, spellingCheck, wasIndexed, type KeyCheck } from '../binder/text-lists';
import { ANY, describeValues } from '../model/describe-type';
import type { TypeModel } from '../model/model';
import { alternatives, hasType, propertiesOf, refusesBlank, valuesOf } from './alternatives';

/** What the object alternatives of a JSON Schema say between them. */
interface SchemaObject {
  /** The names of its properties, if each alternative lists them. */
  readonly keys: ReadonlySet<string> | undefined;
  readonly checkSpelling: KeyCheck | undefined;
  readonly convert: (source: Fields, key: Key, state: BindingState, text: Exclude<TextKeys, false>) => Fields;
}

const unchanged: Convert = (value) => value;
const withPlus: Convert = (value) => (typeof value === 'string' ? restorePlus(value) : value);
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

  /** For a value that may be absent. A blank that the schemas could only refuse is an input that was left empty. */
  optional(schemas: readonly unknown[]): Convert {
    const convert = this.value(schemas);
    if (!refusesBlank(alternatives(this.root, schemas))) return convert;
    return (value, key, state, text) => (value === '' ? undefined : convert(value, key, state, text));
  }

  /** With `dropUnknown`, keys that the schema would refuse are left out. */
  object(schemas: readonly unknown[], dropUnknown = false): SchemaObject | undefined {
    const options = alternatives(this.root, schemas).filter((option) => hasType(option, 'object'));
    if (options.length === 0) return undefined;
    const names = new Set(options.flatMap((option) => Object.keys(propertiesOf(option))));
    const schemasOf = (name: string): unknown[] => options.map((option) => propertiesOf(option)[name]);
    const required = new Set(options.flatMap((option): unknown => option.required));
    const fields = new Map(
      [...names].map((name) => [
        name,
        required.has(name) ? this.value(schemasOf(name)) : this.optional(schemasOf(name)),
      ]),
    );
    const isGroup = (option: Fields): boolean => hasType(option, 'array') || hasType(option, 'object');
    const groups = [...names].filter((name) => alternatives(this.root, schemasOf(name)).some(isGroup));
    const checkSpelling = spellingCheck(groups, names);
    const other = this.value(options.map((option) => option.additionalProperties));
    const closed = dropUnknown && options.every((option) => option.additionalProperties === false);
    return {
      keys: options.every((option) => holdsFields(option.properties)) ? names : undefined,
      checkSpelling,
      convert(source, key, state, text) {
        const result: Fields = {};
        state.enter(key);
        if (text === true) checkSpelling?.(source, state);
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
    if (options.length === 0) return unchanged;
    // JSON Schema has no type for a date, so this is all that `z.coerce.date()` tells.
    if (options.some((option) => option.type === undefined && !valuesOf(option))) return withPlus;
    const scalar = this.#scalar(options);
    const list = this.#list(options.filter((option) => hasType(option, 'array')));
    const object = this.object(options);
    if (!list && !object) return scalar ?? unchanged;
    const isRecord = options.some((option) => holdsFields(option.additionalProperties));
    return (value, key, state, text) => {
      if (list && object?.keys && holdsFields(value)) value = byIndex(value) ?? value;
      if (isRecord && !list && wasIndexed(value)) value = Object.fromEntries(value.entries());
      if (object && holdsFields(value)) return object.convert(value, key, state, true);
      if (list && (Array.isArray(value) || holdsFields(value) || !scalar)) return list(value, key, state, text);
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
    if (open('string')) {
      const convert = compileConvert({ kind: 'string' }, { plans });
      if (!options.every((option) => option.format === 'date-time' || valuesOf(option))) return convert;
      return (value, key, state, text) => withPlus(convert(value, key, state, text), key, state, text);
    }
    const types: TypeModel[] = values.length > 0 ? [describeValues(values)] : [];
    if (open('number') || open('integer')) types.push({ kind: 'number' });
    if (open('boolean')) types.push({ kind: 'boolean' });
    const converts = types.map((type) => compileConvert(type, { plans }));
    if (converts.length <= 1) return converts[0];
    const isFlag = open('boolean') || values.includes(true);
    return (value, key, state, text) => {
      if (isFlag && Array.isArray(value) && readCheckbox(value)) return true;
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
    const objects = alternatives(this.root, items).filter((item) => hasType(item, 'object'));
    const listsKeys = objects.length > 0 && objects.every((item) => holdsFields(item.properties));
    const itemKeys = listsKeys ? new Set(objects.flatMap((item) => Object.keys(propertiesOf(item)))) : undefined;
    return (value, key, state, text) => {
      if (mayBeJson && typeof value === 'string' && value.startsWith('[')) return readJson(value) ?? value;
      const parsed = listsKeys && typeof value === 'string' ? readJson(value) : undefined;
      const group = parsed ?? value;
      if (holdsFields(group)) {
        // Closing the gaps of a tuple would move its items.
        const members = prefix.length > 0 && byIndex(group) ? undefined : listOf(group, itemKeys);
        if (!members) state.unreadable(key, NEEDS_INDEXES);
        if (!members || parsed) return members ?? value;
        value = members;
      }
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
