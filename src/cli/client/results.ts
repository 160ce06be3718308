// What a method resolves to, and how that is read from a response.
import type { Writing } from './arguments';
import { JSON_TYPE, schemaOf, type Content, type Operation } from './document';
import { braces, quoted } from './text';

export interface Results {
  readonly type: string;
  /** The properties that the run-time needs in order to read them. */
  readonly settings: readonly string[];
}

interface Reading {
  readonly data: string;
  readonly reader: string;
  readonly accept?: string;
}

const PROBLEM = 'application/problem+json';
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
  // A handler may set a status that it does not declare, so the first declaration stands for all of those.
  const [usual = { status: 200, ...anything(writing) }, ...others] = successes;
  // Without a problem document beside it, `onError` writes bodies under that status too, in a form of its own.
  const errors = responses.flatMap(({ status, content }) => {
    const schema = status >= 400 && PROBLEM in content ? content['application/json']?.schema : undefined;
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

  const besides = (all: string, taken: readonly { status: number }[]): string =>
    taken.length === 0 ? all : `Exclude<${all}, ${taken.map(({ status }) => status).join(' | ')}>`;
  const members =
    others.length + errors.length === 0
      ? [`ApiResult<${usual.data}>`]
      : [
          `ApiSuccess<${usual.data}, ${besides('ApiSuccessStatus', others)}>`,
          ...others.map(({ status, data }) => `ApiSuccess<${data}, ${status}>`),
          ...errors.map(({ status, data }) => `(ApiRefusal<${status}> & { data: ${data} | undefined })`),
          ...(errors.length > 0 ? [`ApiRefusal<${besides('ApiErrorStatus', errors)}>`, 'ApiNoAnswer'] : ['ApiFailure']),
        ];
  const type = members.join(' | ');
  return { type: operation['x-idempotent'] ? `${writing.use('ApiKeyed')}<${type}>` : type, settings };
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
    const data = `AsyncIterable<${writing.use('ApiEvent')}<${isJson ? types.of(contentSchema, 'output') : 'string'}>>`;
    return { data, reader: `${writing.use('readEvents')}(${isJson ? writing.use('parseJson') : ''})`, accept: EVENTS };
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
