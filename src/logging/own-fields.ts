import { EventEmitter } from 'node:events';
import { types } from 'node:util';
import type { FastifyRequest } from 'fastify';
import { isRecord } from '../errors/rules';
import { isThenable } from '../modules/promises';
import { rareWarning } from '../pipeline/logger';
import { describeError, type LoggingOptions } from './loggers';
import { isSecretName, redactText, redactUrl, type Secrets } from './redaction';
import { HIDDEN } from './secret-paths';

type Fields = Record<string, unknown>;

/** Writes an access line with the app's fields or, if they fail, without them. */
export type FieldsWriter = (request: FastifyRequest, line: Fields, write: (line: Fields) => void) => void;

/** The fields of any access line, pino's, and the two that a serializer would cut down. */
const BUILT_IN = [
  ...['requestId', 'method', 'url', 'route', 'status', 'duration', 'aborted', 'ip', 'code', 'err'],
  ...['level', 'time', 'msg', 'pid', 'hostname', 'req', 'res'],
];
const MAX_DEPTH = 5;

/** The writer for `accessLog.fields`, if the app has that option. */
export function fieldsWriter({ accessLog, logger }: LoggingOptions, secrets: Secrets): FieldsWriter | undefined {
  const fields = accessLog ? accessLog.fields : undefined;
  if (fields === undefined) return undefined;
  const warnOfFailure = rareWarning('accessLog.fields failed, so the line is written without its fields');
  const warnOfName = rareWarning('accessLog.fields gave a name that is taken, and that field is left out');
  let taken: ReadonlySet<unknown> | undefined;

  function ownFields(request: FastifyRequest, url: unknown): Fields {
    const given: unknown = fields?.(request) ?? {};
    if (isThenable(given)) {
      Promise.resolve(given).catch(() => undefined);
      throw new TypeError('It must return an object, and not a promise.');
    }
    if (!isRecord(given) || types.isSet(given)) {
      const kind = typeof given === 'object' ? 'a list' : `a ${typeof given}`;
      throw new TypeError(`It must return an object that names each field, and not ${kind}.`);
    }
    const entries = entriesOf(given);
    const bound = (): object => (request.log as { bindings?(): object }).bindings?.() ?? {};
    const names = (taken ??= new Set([
      ...BUILT_IN,
      ...Object.keys(bound()),
      (logger as { messageKey?: string } | undefined)?.messageKey,
    ]));
    // pino finds a serializer for a name such as 'constructor', and takes a line with a socket and headers for a request.
    const isTaken = (name: string): boolean =>
      names.has(name) ||
      name in Object.prototype ||
      (name === 'socket' && entries.some(([other]) => other === 'headers'));
    const clash = entries.find(([name]) => isTaken(name));
    if (clash) warnOfName(request, new Error(`Rename the field '${clash[0]}'.`));
    const shownUrl =
      typeof url === 'string' ? url : secrets.secretPaths.inUrl(redactUrl(request.url, secrets), undefined);
    const free = Object.fromEntries(entries.filter(([name]) => !isTaken(name)));
    return redactor(request, shownUrl, secrets)(free, []) as Fields;
  }

  // An access line is written outside every handler, where a throw would end the process.
  return (request, line, write) => {
    try {
      write({ ...line, ...ownFields(request, line.url) });
    } catch (error) {
      warnOfFailure(request, error);
      write(line);
    }
  };
}

/** Copies a value as plain data, without the credentials that its names and its texts show. */
function redactor(
  request: FastifyRequest,
  url: string,
  secrets: Secrets,
): (value: unknown, above: object[]) => unknown {
  const [[path, query], [shownPath, shownQuery]] = [halvesOf(request.url), halvesOf(url)];
  // The route says more about the request's own URL than its text does.
  const known = new Map([
    [query, shownQuery],
    [path, shownPath],
    [request.url, url],
  ]);
  const clean = (text: unknown): unknown =>
    typeof text === 'string' ? (known.get(text) ?? redactText(text, secrets)) : text;
  // Fastify calls every wildcard '*', whatever its name in the route.
  const isSecret = (name: string): boolean => isSecretName(name, secrets) || (name === '*' && path !== shownPath);
  const hides = (name: string, value: unknown): boolean =>
    value !== undefined && value !== null && typeof value !== 'boolean' && isSecret(name);
  return function copy(value, above): unknown {
    if (typeof value === 'function') return undefined;
    if (typeof value !== 'object' || value === null) return clean(value);
    if (value === request) return { method: request.method, url };
    if (types.isNativeError(value)) return describeError(value, clean, new Set());
    // A socket or a raw request holds the headers in forms that no name gives away.
    const isOpaque = value instanceof EventEmitter || ArrayBuffer.isView(value) || value === request.raw.rawHeaders;
    if (isOpaque || above.length > MAX_DEPTH || above.includes(value)) return '[omitted]';
    const inner = (item: unknown): unknown => copy(item, [...above, value]);
    if (Array.isArray(value)) return value.map(inner);
    if (types.isSet(value)) return Array.from(value, inner);
    if (above.length > 0 && 'toJSON' in value && typeof value.toJSON === 'function')
      return inner((value as { toJSON(): unknown }).toJSON());
    return Object.fromEntries(entriesOf(value).map(([name, item]) => [name, hides(name, item) ? HIDDEN : inner(item)]));
  };
}

/** The names and values of an object, or of a collection that keeps them out of its properties. */
function entriesOf(value: object): [string, unknown][] {
  if (types.isMap(value)) return Array.from(value, ([key, item]) => [String(key), item]);
  // By its tag, since a library may bring classes of its own, and naming `Headers` would load Node's fetch.
  const tag = (value as { [Symbol.toStringTag]?: unknown })[Symbol.toStringTag];
  if (tag !== 'Headers' && tag !== 'URLSearchParams') return Object.entries(value);
  const lists = new Map<string, string[]>();
  for (const [name, item] of value as Iterable<[string, string]>) {
    if (lists.get(name)?.push(item) === undefined) lists.set(name, [item]);
  }
  return Array.from(lists, ([name, list]) => [name, list.length === 1 ? list[0] : list]);
}

function halvesOf(url: string): [path: string, query: string] {
  const at = url.indexOf('?');
  return at === -1 ? [url, ''] : [url.slice(0, at), url.slice(at + 1)];
}
