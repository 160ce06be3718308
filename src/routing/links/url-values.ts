// Turns the values that a link is given into its text.
import { isDate } from 'node:util/types';
import { asLabel, fillHost, type HostPattern } from '../host';
import { MAX_PARAM_LENGTH, type Pattern } from '../pattern';

type Values = ReadonlyMap<string, unknown>;

/** Fills a pattern so that the router gives the same values back. `name` is for messages. */
export function fillPattern(pattern: Pattern, values: Values, name: string, keepsTrailingSlash: boolean): string {
  const parts = pattern.segments.map((segment) => {
    // A literal of `links` may be encoded already.
    if (segment.kind === 'literal') return encodeURI(segment.text).replace(/%25(?=[\da-f]{2})/gi, '%');
    const text = textOf(values.get(segment.name), `The parameter '${segment.name}' of the route '${name}'`);
    return segment.kind === 'param'
      ? encodeURIComponent(text) + encodeURI(segment.suffix)
      : rest(text, keepsTrailingSlash);
  });
  return `/${parts.join('/')}`;
}

export function fillHostName(host: HostPattern, values: Values, name: string): string {
  return fillHost(host, (param) => {
    const subject = `The parameter '${param}' of the route '${name}'`;
    const label = asLabel(stringOf(values.get(param), subject));
    if (label !== undefined) return label;
    throw new Error(
      `${subject} is part of a host, so it must be 1 to 63 ASCII letters, digits, hyphens or underscores.`,
    );
  });
}

/** A query as a request's would be parsed. `undefined` and `null` are left out. */
export function queryValues(query: object | undefined): Record<string, string[]> {
  const entries = Object.entries(query ?? {}).map(([key, given]: [string, unknown]) => {
    const values = [given].flat().filter((value) => value !== undefined && value !== null);
    return [key, values.map((value) => stringOf(value, `The query value '${key}'`))] as const;
  });
  return Object.fromEntries(entries.filter(([, values]) => values.length > 0));
}

export function queryString(query: Readonly<Record<string, string[]>>): string {
  const pairs = Object.entries(query).flatMap(([key, values]) =>
    values.map((value) => `${encodeURIComponent(key)}=${encodeURIComponent(value)}`),
  );
  return pairs.length === 0 ? '' : `?${pairs.join('&')}`;
}

export function valuesByName(params: readonly string[], path: string, given: unknown, name: string): Values {
  const entries = Array.isArray(given)
    ? given.map((value: unknown, index) => [params[index] ?? `number ${index + 1}`, value] as const)
    : Object.entries(given ?? {});
  const values = new Map<string, unknown>(entries);
  const missing = params.find((param) => (values.get(param) ?? undefined) === undefined);
  if (missing !== undefined) throw new Error(`The route '${name}' (${path}) needs the parameter '${missing}'.`);
  const surplus = [...values.keys()].find((key) => !params.includes(key));
  if (surplus === undefined) return values;
  throw new Error(`The route '${name}' (${path}) has no parameter '${surplus}'. A query goes in the third argument.`);
}

function textOf(value: unknown, subject: string): string {
  const text = stringOf(value, subject);
  if (text === '' || text === '.' || text === '..') throw new Error(`${subject} cannot be '${text}' in a URL.`);
  if (text.length > MAX_PARAM_LENGTH) throw new Error(`${subject} is longer than ${MAX_PARAM_LENGTH} characters.`);
  return text;
}

function stringOf(value: unknown, subject: string): string {
  if (typeof value === 'number' && !Number.isFinite(value)) throw new Error(`${subject} cannot be ${value}.`);
  const text = isDate(value) ? isoText(value, subject) : ownText(value, subject);
  if (/\p{Surrogate}/u.test(text)) throw new Error(`${subject} has half of a surrogate pair, which a URL cannot hold.`);
  return text;
}

/** A wildcard keeps its slashes, unless a client or the router would tidy them away. */
function rest(text: string, keepsTrailingSlash: boolean): string {
  const parts = text.split('/');
  const tidy = parts.every(
    (part, index) =>
      part !== '.' && part !== '..' && (part !== '' || (keepsTrailingSlash && index === parts.length - 1)),
  );
  return tidy ? parts.map(encodeURIComponent).join('/') : encodeURIComponent(text);
}

function isoText(date: Date, subject: string): string {
  if (Number.isNaN(date.getTime())) throw new Error(`${subject} is an invalid date.`);
  return date.toISOString();
}

function ownText(value: unknown, subject: string): string {
  if (typeof value === 'function' || typeof value === 'symbol') throw new Error(`${subject} is a ${typeof value}.`);
  if (typeof value !== 'object' || value === null) return String(value);
  const { toString } = value as { toString?: unknown };
  const text: unknown = typeof toString === 'function' && !Array.isArray(value) ? toString.call(value) : undefined;
  // The inherited `toString` gives '[object Promise]', '[object Map]' and the like.
  if (typeof text === 'string' && text !== Object.prototype.toString.call(value)) return text;
  throw new Error(`${subject} is an object with no text form.`);
}
