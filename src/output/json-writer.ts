import { exclusionsOf } from './exclusions';
import { stringify, toJson } from './json';
import { hasFields, project, type ObjectShape, type Shape, type ShapeField } from './shape';
import { checkDepth, UnsendableError } from './unsendable';

/** Gives `undefined` for a value that JSON leaves out. */
type Writer = (value: unknown, depth: number) => string | undefined;

/**
 * Compiles a shape to a function that gives `stringify(project(shape, value))` without the copy.
 * It handles the common values itself, and leaves every other one to those two.
 */
export function jsonWriter(shape: Shape): (value: unknown) => string {
  const write = writerOf(shape, new Map());
  return (value) => {
    try {
      return write(value, 0) ?? stringify(value);
    } catch (error) {
      // The writers keep no path, so the same error is raised again with one.
      if (error instanceof UnsendableError) project(shape, value);
      throw error;
    }
  };
}

function writerOf(shape: Shape, known: Map<Shape, Writer>): Writer {
  const general: Writer = (value, depth) => {
    const plain = project(shape, value, depth);
    return plain === undefined ? undefined : stringify(plain);
  };
  if (shape.kind === 'scalar') return shape.convert ? general : scalarWriter(general);
  if (shape.kind === 'list') return listWriter(writerOf(shape.item, known), general);
  if (shape.kind !== 'object') return general;
  const existing = known.get(shape);
  if (existing) return existing;
  known.set(shape, (value, depth) => write(value, depth));
  const write: Writer = objectWriter(shape, general, known);
  known.set(shape, write);
  return write;
}

function scalarWriter(general: Writer): Writer {
  const write: Writer = (value, depth) => {
    if (typeof value === 'string') return isPlainText(value) ? `"${value}"` : JSON.stringify(value);
    if (typeof value === 'number' && Number.isFinite(value)) return String(value);
    if (value instanceof Date && !Number.isNaN(value.getTime())) return `"${value.toISOString()}"`;
    return list(value, depth);
  };
  const list = listWriter(write, general);
  return write;
}

function listWriter(item: Writer, general: Writer): Writer {
  return (value, depth) => {
    if (!Array.isArray(value)) return general(value, depth);
    checkDepth(depth);
    let json = '[';
    for (let index = 0; index < value.length; index++) {
      if (index > 0) json += ',';
      json += item(value[index], depth + 1) ?? 'null';
    }
    return json + ']';
  };
}

/**
 * The source holds only fixed text and indexes: names reach it as values. Joining strings is the main cost, so a
 * string's closing quote is left for the next piece to write. `state` is 0 at the start, 1 after a value, and 2 when
 * that quote is owed. `safe` is the last class that was found to exclude none of the fields.
 */
function objectWriter(shape: ObjectShape, general: Writer, known: Map<Shape, Writer>): Writer {
  const fields = shape.fields.map((field) => {
    const bare = ['{', ',', '",'].map((before) => `${before}${JSON.stringify(field.name)}:`);
    const quoted = bare.map((prefix) => `${prefix}"`);
    return [field.read ?? field.property, bare, quoted, writerOf(field.shape, known), field.shape];
  });
  const source = `
    ${fields.map((_, n) => `const [key${n}, bare${n}, quoted${n}, write${n}, shape${n}] = fields[${n}];`).join('\n')}
    const ends = ['{}', '}', '"}'];
    let safe = Object;
    return function write(source, depth) {
      if (typeof source !== 'object' || source === null || Array.isArray(source) || typeof source.then === 'function'
        || depth > 64) return general(source, depth);
      if (source.constructor !== safe && source.constructor !== Object) {
        if (needsCare(source)) return general(source, depth);
        if (typeof source.constructor === 'function') safe = source.constructor;
      }
      let json = '', state = 0, value;
      ${shape.fields.map(fieldSource).join('\n')}
      return json + ends[state];
    };`;
  // eslint-disable-next-line @typescript-eslint/no-implied-eval
  const build = new Function('fields', 'general', 'needsCare', 'isPlainText', 'project', source) as (
    ...parts: unknown[]
  ) => Writer;
  const needsCare = (value: object): boolean =>
    !hasFields(value) || shape.fields.some(({ property }) => exclusionsOf(value)?.hides(property));
  return build(fields, general, needsCare, isPlainText, project);
}

function fieldSource(field: ShapeField, n: number): string {
  const read = `value = ${field.read ? `key${n}(source)` : `source[key${n}]`};`;
  const converts = field.shape.kind === 'scalar' && field.shape.convert !== undefined;
  return `
    ${read}
    ${converts ? `if (value !== undefined) value = project(shape${n}, value, depth + 1);` : ''}
    if (typeof value === 'string' && isPlainText(value)) { json += quoted${n}[state] + value; state = 2; }
    else if (typeof value === 'number' && Number.isFinite(value)) { json += bare${n}[state] + value; state = 1; }
    else if (typeof value === 'boolean') { json += bare${n}[state] + (value ? 'true' : 'false'); state = 1; }
    else if (value === null) { json += bare${n}[state] + 'null'; state = 1; }
    else if (value !== undefined && (value = write${n}(value, depth + 1)) !== undefined) {
      json += bare${n}[state] + value; state = 1;
    }`;
}

// eslint-disable-next-line no-control-regex
const NEEDS_ESCAPING = /["\\\x00-\x1f\ud800-\udfff]/;

function isPlainText(text: string): boolean {
  // Calling into a regular expression costs more than a short loop.
  if (text.length > 24) return !NEEDS_ESCAPING.test(text);
  for (let index = 0; index < text.length; index++) {
    const code = text.charCodeAt(index);
    if (code < 0x20 || code === 0x22 || code === 0x5c || (code >= 0xd800 && code <= 0xdfff)) return false;
  }
  return true;
}

/** Past about this many fields, `JSON.stringify` is the quicker. */
const MAX_FIELDS = 5;

/**
 * `toJson` for one route. Entering `JSON.stringify` costs more than writing a few scalars, so a small flat record is
 * written here. A route that has once returned anything else is not tried again.
 */
export function recordWriter(): (value: unknown) => string {
  const keys: string[] = [];
  const prefixes: string[] = [];
  let flat = true;

  function write(record: Record<string, unknown>): string | undefined {
    let json = '';
    let count = 0;
    for (const key in record) {
      // V8 drops this form of the check inside `for…in`, but not `Object.hasOwn`.
      if (count === MAX_FIELDS || !Object.prototype.hasOwnProperty.call(record, key)) return undefined;
      if (keys[count] !== key) {
        keys[count] = key;
        prefixes[count] = `${count === 0 ? '{' : ','}${JSON.stringify(key)}:`;
      }
      const text = scalar(record[key]);
      if (text === undefined) return undefined;
      json += (prefixes[count++] as string) + text;
    }
    return count === 0 ? '{}' : json + '}';
  }

  return (value) => {
    const json = flat && isRecord(value) ? write(value) : undefined;
    flat = json !== undefined;
    return json ?? toJson(value);
  };
}

function isRecord(value: unknown): value is Record<string, unknown> {
  return typeof value === 'object' && value?.constructor === Object && !('toJSON' in value);
}

function scalar(value: unknown): string | undefined {
  if (typeof value === 'string') return isPlainText(value) ? `"${value}"` : JSON.stringify(value);
  if (typeof value === 'number') return Number.isFinite(value) ? String(value) : 'null';
  return typeof value === 'boolean' || value === null ? String(value) : undefined;
}
