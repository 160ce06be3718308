import { argumentsOf, type Writing } from './arguments';
import { schemaOf, type Operation, type Schema } from './document';
import { rivalsOf, templateOf } from './paths';
import { resultsOf } from './results';
import { braces, comment, indent, key, quoted, WIDTH } from './text';

/** What is left of a line inside the object that `createClient` returns. */
const ROOM = WIDTH - 4;

/** One operation, as a method of an object literal. */
export function methodOf(name: string, operation: Operation, writing: Writing): string {
  const { method, path, summary, description, deprecated, 'x-idempotent': idempotent } = operation;
  const taken = argumentsOf(operation, writing);
  const results = resultsOf(operation, writing);
  const hosts = (operation.servers ?? []).map(({ url }) => url.replace(/^(?:\w+:)?\/\/|(?::\d+)?(?:\/.*)?$/g, ''));
  const rivals = rivalsOf(operation, writing.operations).map(quoted);
  const settings = [
    `method: ${quoted(method)}`,
    `path: ${quoted(templateOf(operation, writing.operations))}`,
    ...(rivals.length > 0 ? [`rivals: [${rivals.join(', ')}]`] : []),
    ...(hosts.length > 0 ? [`host: ${writing.use('onHost')}(${hosts.map(quoted).join(', ')})`] : []),
    ...taken.settings,
    ...results.settings,
    ...(idempotent ? ['idempotent: true'] : []),
  ];

  const common = writing.use(idempotent ? 'ApiKeyedCall' : 'ApiCall');
  const base = taken.ownHeaders ? `Omit<${common}, 'headers'>` : common;
  const own = taken.members.length > 0 ? ` & ${braces(taken.members, ';', 90)}` : '';
  const parameter = `call: ${base}${own}${taken.required ? '' : ' = {}'}`;
  const returns = `: ${results.type} {`;
  const oneLine = `${key(name)}(${parameter})${returns}`;
  const fits = oneLine.split('\n').every((line) => line.length <= ROOM) && !parameter.includes('\n');
  const head = fits ? oneLine : `${key(name)}(\n${indent(parameter)},\n)${returns}`;
  const call = `return ${writing.use('send')}(options, call, ${braces(settings, ',', ROOM - 32)});`;

  const where = hosts.length > 0 ? ` on ${hosts.join(' or ')}` : '';
  const route = `\`${method} ${path}\`${where}${idempotent ? ', retried with an idempotency key' : ''}`;
  return `${comment([summary, description, route, credentialsOf(operation, writing.securitySchemes)], deprecated ? [['deprecated', '']] : [])}${head}\n${indent(call)}\n}`;
}

function credentialsOf({ security = [] }: Operation, schemes: Schema): string | undefined {
  const describe = (id: string): string => {
    const { type, scheme, in: place, name, description } = schemaOf(schemes[id]);
    const note = typeof description === 'string' ? ` (${description.replace(/\.$/, '')})` : '';
    if (type === 'apiKey') return `the ${String(place)} \`${String(name)}\`${note}`;
    return type === 'http'
      ? `\`Authorization: ${String(scheme).replace(/^./, (first) => first.toUpperCase())} …\`${note}`
      : id;
  };
  const choices = security.map((choice) => Object.keys(choice).map(describe).join(' and ')).filter(Boolean);
  if (choices.length === 0) return undefined;
  return `${choices.length < security.length ? 'Accepts' : 'Needs'} ${choices.join(', or ')}.`;
}
