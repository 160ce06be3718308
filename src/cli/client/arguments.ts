// What a method takes, and how that is put on the wire.
import { JSON_TYPE, schemaOf, valueSchema, type Operation, type Parameter, type Schema } from './document';
import { braces, quoted } from './text';
import type { Types } from './types';

export interface Writing {
  readonly types: Types;
  readonly operations: readonly Operation[];
  /** For an operation whose query is one class, the reference to that. */
  readonly queries: ReadonlyMap<Operation, Schema>;
  readonly securitySchemes: Schema;
  /** Notes that the file needs this declaration of the run-time, and gives its name back. */
  use(name: string): string;
}

export interface Arguments {
  /** The members of the argument's type. */
  readonly members: readonly string[];
  readonly required: boolean;
  /** Whether `headers` is among the members. */
  readonly ownHeaders: boolean;
  /** The properties that the run-time needs in order to send them. */
  readonly settings: readonly string[];
}

type Style = 'json' | 'list' | 'files' | 'flat' | 'part' | 'text' | 'scalar' | undefined;

const PLACES = { path: 'params', query: 'query', header: 'headers', cookie: 'cookies' };
/** The headers that `fetch`, the browser or the client's options supply. */
const SUPPLIED =
  /^(?:accept(?:-.*)?|authorization|content-(?:type|length)|cookie|host|origin|referer|user-agent|sec-.*)$/i;
const MULTIPART = 'multipart/form-data';
const FORM = 'application/x-www-form-urlencoded';

export function argumentsOf(operation: Operation, writing: Writing): Arguments {
  const { types } = writing;
  const isKey = (one: Parameter): boolean =>
    operation['x-idempotent'] === true && one.in === 'header' && one.name.toLowerCase() === 'idempotency-key';
  const parameters = (operation.parameters ?? []).filter((one) => !isKey(one));
  const members: string[] = [];
  const styles: string[] = [];
  const settings: string[] = [];
  let required = false;
  const add = (name: string, type: string, needed: boolean): void => {
    members.push(types.member(name, {}, needed, 'input', type));
    required ||= needed;
  };
  const addStyle = (name: string, style: Style): void => {
    if (style) styles.push(`${quoted(name)}: '${style}'`);
  };

  for (const [source, place] of Object.entries(PLACES)) {
    const here = parameters.filter((one) => one.in === source);
    const fields = here.map((one) => parameterMember(one, writing));
    if (source === 'query' && operation['x-open-query'])
      fields.push(`[name: string]: ${here.length > 0 ? 'unknown' : `${writing.use('ApiField')} | undefined`}`);
    if (fields.length === 0) continue;
    if (source === 'header') {
      const onlyText = here.every((one) => types.of(valueSchema(one), 'input') === 'string');
      fields.push(`[name: string]: ${onlyText ? 'string | undefined' : 'unknown'}`);
    }
    if (source === 'cookie') settings.push(`cookies: ${writing.use('cookieHeader')}`);
    const named = source === 'query' && writing.queries.get(operation);
    const needed = here.some(isNeeded);
    const type = named ? types.of(named, 'input') : braces(fields, ';');
    add(place, source === 'header' && !needed ? `${type} | Headers` : type, needed);
    for (const one of here) {
      const style = one['x-flat'] ? 'flat' : styleOf(valueSchema(one), types);
      if (source === 'query') addStyle(`query.${one.name}`, style);
      else if (style === 'json' && source !== 'cookie')
        addStyle(`${place}.${source === 'header' ? one.name.toLowerCase() : one.name}`, style);
    }
  }

  const body = bodyOf(operation, writing);
  if (body) {
    add('body', body.type, operation.requestBody?.required === true);
    settings.push(`body: ${body.writer}`);
    const forms = types.forms(body.form);
    const fields = forms.flatMap((form) => Object.entries(schemaOf(form.properties)));
    const multipart = operation.requestBody?.content[MULTIPART];
    const isOpen = multipart && forms.some((form) => !form.properties || takesAnyOther(form, types));
    if (isOpen) addStyle('body', 'text');
    for (const [name, schema] of new Map(fields)) {
      const style = styleOf(schema, types);
      if (multipart?.['x-json-parts']?.includes(name)) addStyle(`body.${name}`, 'part');
      else if (multipart && style !== 'json' && staysText(schema, types)) addStyle(`body.${name}`, 'text');
      else addStyle(`body.${name}`, style ?? (isOpen ? 'scalar' : undefined));
    }
  }
  if (styles.length > 0) settings.unshift(`styles: ${braces(styles, ',', 100)}`);
  return { members, required, ownHeaders: parameters.some((one) => one.in === 'header'), settings };
}

/** A browser sends its cookies itself. */
function isNeeded(one: Parameter): boolean {
  return one.required === true && one.in !== 'cookie' && !(one.in === 'header' && SUPPLIED.test(one.name));
}

function parameterMember(one: Parameter, writing: Writing): string {
  const { types } = writing;
  const schema = valueSchema(one);
  const type = types.of(schema, 'input');
  const untyped = (): string => {
    if (one.in !== 'query') return 'string | number | boolean';
    return one['x-flat'] ? 'string | number | boolean | string[]' : writing.use('ApiField');
  };
  // Text has no form for `null`.
  const sendable = type === 'unknown' ? untyped() : type.replace(/ \| null$/, '');
  return types.member(one.name, schema, isNeeded(one), 'input', sendable);
}

/** The server reads JSON where it knows of an object or a nested list, and cannot take the text for a string. */
function styleOf(schema: unknown, types: Types): Style {
  const formsOf = (given: unknown): Schema[] => types.forms(given).filter(({ type }) => type !== 'null');
  const is = (form: Schema, type: string): boolean => [form.type].flat().includes(type);
  const isShaped = (form: Schema): boolean =>
    is(form, 'object') && ('properties' in form || 'additionalProperties' in form);
  const forms = formsOf(schema);
  if (forms.every(isShaped)) return 'json';
  if (!forms.every((form) => is(form, 'array'))) return undefined;
  const items = forms.flatMap((form) => formsOf(form.items));
  if (items[0]?.format === 'binary') return 'files';
  return items.some((item) => isShaped(item) || is(item, 'array')) ? 'json' : 'list';
}

/** Whether a value may be a number or a boolean, or hold one, which the server would leave as the text of a form. */
function staysText(schema: unknown, types: Types): boolean {
  const forms = types
    .forms(schema)
    .flatMap((form) => ([form.type].flat().includes('array') ? types.forms(form.items) : [form]))
    .filter((form) => !('properties' in form || 'enum' in form || 'const' in form));
  // A bigint is published as a string with a pattern, or an integer.
  const kinds = forms.flatMap((form) => ('pattern' in form ? 'string' : form.type));
  const has = (...wanted: unknown[]): boolean => wanted.some((kind) => kinds.includes(kind));
  return has(undefined, 'object') || (has('string') && has('number', 'integer', 'boolean'));
}

function takesAnyOther({ additionalProperties: others }: Schema, types: Types): boolean {
  return others !== undefined && others !== false && staysText(others, types);
}

/**
 * A route that takes files always gets a multipart form, since its DTO may read the same value differently from JSON.
 * Any other gets JSON if it accepts that. `form` is the schema of a body that goes as a form.
 */
function bodyOf(
  { requestBody }: Operation,
  writing: Writing,
): { type: string; writer: string; form?: Schema } | undefined {
  const content = requestBody?.content ?? {};
  const offered = Object.keys(content);
  const [first] = offered;
  if (first === undefined) return undefined;
  const { schema = {} } = content[first] ?? {};
  const call = (writer: string, argument = ''): string => `${writing.use(writer)}(${argument})`;
  const typed = (): string => writing.types.of(schema, 'input');
  const json = offered.find((type) => JSON_TYPE.test(type) && !type.includes('*'));
  if (offered.includes(MULTIPART)) return { type: typed(), writer: call('multipartBody'), form: schema };
  if (json) return { type: typed(), writer: call('jsonBody', json === 'application/json' ? '' : quoted(json)) };
  if (offered.includes(FORM)) return { type: typed(), writer: call('formBody'), form: schema };
  const type = 'Blob | ArrayBuffer | Uint8Array | string';
  return { type, writer: call('rawBody', first.includes('*') ? '' : quoted(first)) };
}
