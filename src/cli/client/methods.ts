import { argumentsOf, type Writing } from './arguments';
import type { Operation } from './document';
import { resultsOf } from './results';
import { braces, comment, indent, key, quoted, WIDTH } from './text';

/** What is left of a line inside the object that `createClient` returns. */
const ROOM = WIDTH - 4;

/** One operation, as a method of an object literal. */
export function methodOf(name: string, operation: Operation, all: readonly Operation[], writing: Writing): string {
  const { method, path, summary, description, deprecated, 'x-idempotent': idempotent } = operation;
  const taken = argumentsOf(operation, writing);
  const results = resultsOf(operation, writing);
  const hosts = (operation.servers ?? []).map(({ url }) => url.replace(/^(?:\w+:)?\/\/|(?::\d+)?(?:\/.*)?$/g, ''));
  const settings = [
    `method: ${quoted(method)}`,
    `path: ${quoted(templateOf(operation, all))}`,
    ...(hosts.length > 0 ? [`host: ${writing.use('onHost')}(${hosts.map(quoted).join(', ')})`] : []),
    ...taken.settings,
    ...results.settings,
    ...(idempotent ? ['idempotent: true'] : []),
  ];

  const common = writing.use(idempotent ? 'ApiKeyedCall' : 'ApiCall');
  const base = taken.ownHeaders ? `Omit<${common}, 'headers'>` : common;
  const own = taken.members.length > 0 ? ` & ${braces(taken.members, ';', 90)}` : '';
  const parameter = `call: ${base}${own}${taken.required ? '' : ' = {}'}`;
  const returns = `: Promise<${results.type}> {`;
  const oneLine = `${key(name)}(${parameter})${returns}`;
  const fits = oneLine.length <= ROOM && !parameter.includes('\n');
  const head = fits ? oneLine : `${key(name)}(\n${indent(parameter)},\n)${returns}`;
  const call = `return ${writing.use('send')}(options, call, ${braces(settings, ',', ROOM - 32)});`;

  const where = hosts.length > 0 ? ` on ${hosts.join(' or ')}` : '';
  const route = `\`${method} ${path}\`${where}${idempotent ? ', retried with an idempotency key' : ''}`;
  return `${comment([summary, description, route], deprecated ? [['deprecated', '']] : [])}${head}\n${indent(call)}\n}`;
}

/** The path, with its wildcard marked. That may be empty unless the path without it belongs to another route. */
function templateOf({ method, path, parameters = [] }: Operation, all: readonly Operation[]): string {
  const name = parameters.find((one) => one['x-wildcard'])?.name;
  if (name === undefined) return path;
  const start = path.slice(0, -`{${name}}`.length);
  const shapeOf = (text: string): string => text.replace(/\{[^}]*\}/g, '{}').replace(/\/$/, '');
  const isTaken = all.some((other) => other.method === method && shapeOf(other.path) === shapeOf(start));
  return `${start}{*${name}${isTaken ? '' : '?'}}`;
}
