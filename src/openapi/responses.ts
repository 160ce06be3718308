import { FEATURES } from '../app/stage-order';
import { titleOf } from '../errors/http-error';
import { toHttpError } from '../errors/status-of';
import { ValidationError } from '../errors/validation-error';
import { declaredResponses, eventRoutes, templates } from '../output/decorators';
import { offersOf } from '../output/negotiation';
import { fixedHeaders, redirects, statusCodes } from '../routing/controller';
import { openApiHeader, type OpenApiHeaders, type OpenApiPart } from '../routing/feature';
import { writtenOn, type RouteEntry } from '../routing/route-entry';
import { describeType } from '../validation/model/describe-type';
import type { JsonSchema } from '../validation/schemas/standard-schema';
import type { Request } from './request';
import type { Schemas } from './schemas';

export interface Response {
  readonly description: string;
  readonly headers?: OpenApiHeaders | undefined;
  readonly content?: object | undefined;
}

const STRING = { type: 'string' };
const PROBLEM: JsonSchema = {
  description: 'An error in the form of RFC 9457.',
  type: 'object',
  properties: {
    title: STRING,
    status: { type: 'integer' },
    detail: STRING,
    code: STRING,
    details: {},
    errors: {
      type: 'array',
      items: {
        type: 'object',
        properties: {
          in: { ...STRING, enum: ['body', 'query', 'path', 'header', 'cookie'] },
          path: STRING,
          message: STRING,
        },
        required: ['in', 'path', 'message'],
      },
    },
    requestId: STRING,
  },
  required: ['title', 'status', 'requestId'],
};

export function featureParts({ info }: RouteEntry, method = info.method): OpenApiPart[] {
  const parts = FEATURES.flatMap((feature) => feature.openapi?.(info) ?? []);
  return parts.filter(({ methods }) => methods?.includes(method) ?? true);
}

/** A route's own error handler decides what its errors look like. */
export function errorResponse(
  route: RouteEntry,
  schemas: Schemas,
  description: string,
  headers?: OpenApiHeaders,
): Response {
  if (route.info.onError) return { description, headers };
  const schema = schemas.components.ref(PROBLEM, '', 'Problem', '', () => PROBLEM);
  return { description, headers, content: { 'application/problem+json': { schema } } };
}

/** The errors that follow from a route's arguments and settings. */
export function settingResponses(
  route: RouteEntry,
  method: string,
  request: Request,
  schemas: Schemas,
): Record<string, Response> {
  const { bodyLimit, errors, timeout } = route.info;
  const responses: Record<string, Response> = {};
  const add = (status: number | string, description: string, headers?: OpenApiHeaders): void => {
    responses[status] =
      Number(status) < 400 ? { description, headers } : errorResponse(route, schemas, description, headers);
  };
  for (const [, status] of errors) add(status, titleOf(status));
  if (request.requestBody) add(400, 'The body is malformed.');
  if (request.validated) add(toHttpError(new ValidationError([]), errors).status, 'The input is not valid.');
  const parts = featureParts(route, method);
  for (const [status, given] of parts.flatMap((part) => Object.entries(part.responses ?? {})))
    if (given) add(status, given.description, given.headers);
  if (request.requestBody) {
    if (Number.isFinite(bodyLimit)) add(413, `The body is larger than ${bodyLimit} bytes.`);
    add(415, 'The media type or encoding of the body is not supported.');
  }
  if (timeout) add(503, `The request took longer than ${timeout} ms.`);
  for (const [status, { description, headers }] of parts.flatMap((part) => Object.entries(part.causes ?? {}))) {
    const other = responses[status];
    const both = other ? `${other.description.replace(/\.?$/, '.')} ${description}` : description;
    add(status, both, (other?.headers ?? headers) && { ...other?.headers, ...headers });
  }
  add('default', 'Any other error.');
  return responses;
}

function statusesOf(route: RouteEntry, method: string): { chosen: number | undefined; usual: number } {
  const [chosen = writtenOn(route, redirects)[0]?.status] = writtenOn(route, statusCodes);
  return { chosen, usual: chosen ?? (method === 'POST' ? 201 : 200) };
}

/** Of several successes, the one whose `@Returns` also shapes the body under a status that is not declared. */
export function usualAmongSeveral(route: RouteEntry, method: string): number | undefined {
  const { chosen, usual } = statusesOf(route, method);
  const declared = writtenOn(route, declaredResponses).map(({ options }) => options.status);
  const successes = declared.map((status) => status ?? usual).filter((status) => status < 400);
  if (new Set([...successes, chosen ?? []].flat()).size < 2) return undefined;
  return declared.includes(undefined) ? usual : successes[0];
}

/** The body that the route's interceptors make of the handler's, the innermost first. */
function wrapped({ described, info }: RouteEntry, returned: JsonSchema, { problems }: Schemas): JsonSchema {
  return described.reduceRight((schema, { name, openapi }) => {
    if (openapi?.wrap === undefined) return schema;
    const result: unknown = openapi.wrap({ ...schema });
    if (Object.prototype.toString.call(result) === '[object Object]') return result as JsonSchema;
    const cause = `openapi.wrap of '${name}' returned no schema.`;
    problems.add('INVALID_INTERCEPTOR', info.handler, cause, 'Return a JSON Schema object, and no promise.');
    return schema;
  }, returned);
}

/** What the handler answers, by `@Returns`, `@HttpCode`, `@Redirect`, `@Sse` and `@Render`. */
export function handlerResponses(route: RouteEntry, method: string, schemas: Schemas): Record<string, Response> {
  const { codecs } = route.info;
  const [redirect] = writtenOn(route, redirects);
  const isEvents = writtenOn(route, eventRoutes).length > 0;
  const declared = writtenOn(route, declaredResponses);
  const { chosen, usual } = statusesOf(route, method);
  const fixed = route.method ? [...fixedHeaders.all(route.method.type), ...writtenOn(route, fixedHeaders)] : [];
  const fixedType = fixed.findLast(([name]) => name.toLowerCase() === 'content-type')?.[1];
  const offers = offersOf(codecs || []).map(({ type }) => type);
  const headers = {
    ...Object.fromEntries(
      fixed.filter(([name]) => name.toLowerCase() !== 'content-type').map(([name]) => [name, { schema: STRING }]),
    ),
    ...Object.fromEntries(featureParts(route, method).flatMap((part) => Object.entries(part.headers ?? {}))),
    ...(redirect && { Location: openApiHeader('Where to go.') }),
  };

  const contentOf = (status: number, returned: JsonSchema): object | undefined => {
    if (status === 204 || status === 205 || method === 'HEAD' || (status >= 300 && status < 400)) return undefined;
    if (status < 300 && isEvents) {
      const data = {
        ...STRING,
        ...(Object.keys(returned).length > 0 && { contentMediaType: 'application/json', contentSchema: returned }),
      };
      const event = { type: 'object', properties: { data, event: STRING, id: STRING, retry: { type: 'integer' } } };
      return { 'text/event-stream': { schema: STRING, 'x-itemSchema': event } };
    }
    if (writtenOn(route, templates).length > 0) return { 'text/html': { schema: STRING } };
    const mayBeJson = fixedType === undefined || /^[^;]*[/+]json\s*(?:;|$)/i.test(String(fixedType));
    const isWrapped = status < 300 && mayBeJson && returned.format !== 'binary';
    const schema = isWrapped ? wrapped(route, returned, schemas) : returned;
    if (fixedType !== undefined) return { [String(fixedType)]: { schema } };
    if (schema.type === 'string' && schema.format !== 'date-time') {
      return { [schema.format === 'binary' ? 'application/octet-stream' : 'text/plain']: { schema } };
    }
    return Object.fromEntries((offers.length > 0 ? offers : ['application/json']).map((type) => [type, { schema }]));
  };
  const responses: Record<string, Response> = {};
  const add = (status: number, schema: JsonSchema, description = titleOf(status)): void => {
    const sent = status < 400 && Object.keys(headers).length > 0 ? headers : undefined;
    const content = contentOf(status, schema);
    responses[status] = { description, headers: sent, content };
    if (status < 400 || content === undefined) return;
    // The same status may be thrown, and then the error handling writes the body.
    const thrown = errorResponse(route, schemas, description).content ?? { 'application/json': { schema } };
    responses[status] = { description, content: { ...content, ...thrown } };
  };

  if (chosen !== undefined || !declared.some(({ options }) => (options.status ?? usual) < 400)) {
    const returned: unknown =
      route.method &&
      Reflect.getMetadata('design:returntype', route.method.type.prototype as object, route.method.member);
    const simple = [String, Number, Boolean, Buffer].some((type) => type === returned);
    add(usual, simple ? schemas.of(describeType(returned), 'output') : {});
  }
  for (const { type, options } of declared)
    add(options.status ?? usual, schemas.of(describeType(type), 'output'), options.description);
  return responses;
}
