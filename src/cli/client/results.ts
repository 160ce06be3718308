// What a method resolves to, and how that is read from a response.
import type { Writing } from './arguments';
import { JSON_TYPE, schemaOf, type Content, type Operation } from './document';
import { braces, indent, quoted } from './text';

export interface Results {
  /** The promise's type. */
  readonly type: string;
  /** The properties that the run-time needs in order to read them. */
  readonly settings: readonly string[];
}

interface Declared {
  readonly status: number;
  readonly data: string;
}

interface Reading {
  readonly data: string;
  readonly reader: string;
  readonly accept?: string;
}

const EVENTS = 'text/event-stream';

export function resultsOf(operation: Operation, writing: Writing): Results {
  const responses = Object.entries(operation.responses ?? {}).map(([status, { content = {} }]) => ({
    status: Number(status),
    content,
  }));
  const redirects = responses.some(({ status }) => [301, 302, 303, 307, 308].includes(status));
  const declared = responses.filter(({ status }) => status >= 200 && status < 300);
  // What a redirect leads to can be anything, under any status.
  const successes = (redirects ? [] : declared).map(({ status, content }) => ({
    status,
    ...readingOf(content, writing),
  }));
  // A handler may set a status that it does not declare, and the usual declaration then shapes the body.
  const usual =
    successes.find(({ status }) => status === operation['x-usual-status']) ?? successes[0] ?? anything(writing);
  const others = successes.filter((one) => one !== usual);
  const errors = responses.flatMap(({ status, content }) => {
    const schema = status >= 400 ? content['application/json']?.schema : undefined;
    return schema ? { status, data: writing.types.of(schema, 'output') } : [];
  });

  const settings: string[] = [];
  const accepted = [...new Set(successes.flatMap(({ accept }) => accept ?? []))];
  if (accepted.length > 0) settings.push(`accept: ${quoted(accepted.join(', '))}`);
  settings.push(`read: ${usual.reader}`);
  const readers = others.filter(({ reader }) => reader !== usual.reader).map((one) => `${one.status}: ${one.reader}`);
  if (readers.length > 0) settings.push(`readByStatus: ${braces(readers, ',')}`);
  if (errors.length > 0) settings.push(`errorsWithData: [${errors.map(({ status }) => status).join(', ')}]`);
  if (redirects) settings.push('redirects: true');

  const besides = (all: string, taken: readonly Declared[]): string =>
    taken.length === 0 ? '' : `Exclude<${all}, ${statusesOf(taken)}>`;
  const members =
    others.length + errors.length === 0
      ? [`ApiResult<${usual.data}>`]
      : [
          generic('ApiSuccess', usual.data, besides('ApiSuccessStatus', others)),
          ...byData(others).map((pair) => generic('ApiSuccess', ...pair)),
          ...byData(errors).map((pair) => generic(writing.use('ApiDeclaredRefusal'), ...pair)),
          generic('ApiFailure', besides('ApiErrorStatus', errors)),
        ];
  const wrappers = operation['x-idempotent'] ? ['Promise', writing.use('ApiKeyed')] : ['Promise'];
  const line = wrappers.reduceRight((inner, name) => `${name}<${inner}>`, members.join(' | '));
  if (members.length === 1 || line.length <= 100) return { type: line, settings };
  const lines = members.map((member) => `| ${member}`).join('\n');
  return { type: wrappers.reduceRight((inner, name) => `${name}<\n${indent(inner)}\n>`, lines), settings };
}

function generic(name: string, ...given: string[]): string {
  const types = given.filter((type) => type !== '');
  return types.length > 0 ? `${name}<${types.join(', ')}>` : name;
}

function statusesOf(all: readonly Declared[]): string {
  return all.map(({ status }) => status).join(' | ');
}

function byData(all: readonly Declared[]): [data: string, statuses: string][] {
  const types = [...new Set(all.map(({ data }) => data))];
  return types.map((data) => [data, statusesOf(all.filter((one) => one.data === data))]);
}

function anything(writing: Writing): Reading {
  return { data: 'unknown', reader: writing.use('readUnknown') };
}

function readingOf(content: Content, writing: Writing): Reading {
  const { types } = writing;
  const offered = Object.keys(content);
  const type = offered.find((one) => JSON_TYPE.test(one)) ?? offered[0];
  if (type === undefined) return { data: 'undefined', reader: writing.use('readNothing') };
  const { schema = {}, 'x-itemSchema': event } = content[type] ?? {};
  if (type === EVENTS && event) {
    const { contentSchema } = schemaOf(schemaOf(event.properties).data);
    // The server sends a string as it is, and not as JSON.
    const isJson = contentSchema !== undefined && types.forms(contentSchema).every((form) => form.type !== 'string');
    if (isJson) {
      const named = types.forms(contentSchema).flatMap((form) => form.type);
      const kinds = named.includes(undefined) ? [] : named.map((one) => (one === 'integer' ? 'number' : String(one)));
      const parser = `${writing.use('jsonEvent')}(${[...new Set(kinds)].map(quoted).join(', ')})`;
      const events = `${writing.use('ApiEvent')}<${types.of(contentSchema, 'output')}> | ${writing.use('ApiTextEvent')}`;
      return { data: `AsyncIterable<${events}>`, reader: `${writing.use('readEvents')}(${parser})`, accept: EVENTS };
    }
  }
  if (type.startsWith(EVENTS)) {
    const data = `AsyncIterable<${writing.use('ApiEvent')}<string>>`;
    return { data, reader: `${writing.use('readEvents')}()`, accept: EVENTS };
  }
  const choice = offered.length > 1 ? { accept: type } : {};
  if (schema.format === 'binary') return { data: 'Blob', reader: writing.use('readBlob') };
  if (JSON_TYPE.test(type)) {
    // A string under a JSON type is JSON that the handler wrote itself.
    const data = schema.type === 'string' && schema.format === undefined ? 'unknown' : types.of(schema, 'output');
    return { ...(data === 'unknown' ? anything(writing) : { data, reader: writing.use('readJson') }), ...choice };
  }
  if (Object.keys(schema).length === 0) return { ...anything(writing), ...choice };
  const isText = schema.type === 'string' || /^text\/|[/+]xml\s*(?:;|$)/i.test(type);
  return { data: isText ? 'string' : 'Blob', reader: writing.use(isText ? 'readText' : 'readBlob'), ...choice };
}
