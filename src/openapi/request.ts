import { bodyNeeds, describeArguments, readsBody, type ArgumentDescription } from '../input/arguments/describe';
import { wantedParts } from '../input/arguments/form-parts';
import { Formats, MULTIPART } from '../input/body/formats';
import type { RouteEntry } from '../routing/route-entry';
import type { JsonSchema } from '../validation/schemas/standard-schema';
import { FILE, objectOf, traitsOf, type Property, type Schemas, type Use } from './schemas';

export interface Parameter extends Readonly<Record<string, unknown>> {
  readonly name: string;
  readonly in: string;
}

export interface Request {
  readonly parameters: Parameter[];
  readonly requestBody: object | undefined;
  /** Whether any of it can be refused as invalid. */
  readonly validated: boolean;
  /** Whether an argument takes the whole query, and its type does not list the names. */
  readonly openQuery: boolean;
  /** The name of the class whose fields are all the query's parameters. */
  readonly queryClass: string | undefined;
}

const WITHOUT_BODY = ['GET', 'HEAD', 'DELETE'];

export function describeRequest(route: RouteEntry, method: string, schemas: Schemas, example: unknown): Request {
  const all = describeArguments(route);
  const fromPath = route.pattern.params.map((name) => ({
    name,
    in: 'path',
    required: true,
    schema: { type: 'string' },
  }));
  const byArgument = all.map((argument) => parametersOf(argument, route, method, schemas));
  const parameters = [...fromPath, ...byArgument.flat()];
  const [query, ...moreQueries] = all.filter((_, at) => byArgument[at]?.some((one) => one.in === 'query'));
  const isOnlyQuery = query?.source === 'query' && query.name === undefined && moreQueries.length === 0;
  const bodyless = (argument: ArgumentDescription): boolean =>
    method === 'GET' || method === 'HEAD' || (argument.source === 'input' && WITHOUT_BODY.includes(method));
  const readers = all.filter(
    (argument) => (readsBody(argument) || argument.source === 'raw-body') && !bodyless(argument),
  );
  const last = route.pattern.segments.at(-1);
  const isWildcard = (one: Parameter): boolean =>
    one.in === 'path' && last?.kind === 'wildcard' && last.name === one.name;
  const wildcard = { 'x-wildcard': { mayBeEmpty: route.pattern.params.at(-1) === '*' } };
  const takesQuery = ({ source, name }: ArgumentDescription): boolean =>
    name === undefined && (source === 'query' || (source === 'input' && WITHOUT_BODY.includes(method)));
  return {
    parameters: parameters
      .filter((parameter) => parameter.in !== 'path' || route.pattern.params.includes(parameter.name))
      .map((parameter) => (isWildcard(parameter) ? { ...parameter, ...wildcard } : parameter)),
    requestBody: readers.length > 0 ? bodyOf(readers, route, schemas, example) : undefined,
    validated: all.length > 0,
    queryClass: isOnlyQuery && query.type.kind === 'class' ? query.type.type.name : undefined,
    openQuery: all.some((one) => takesQuery(one) && !schemas.propertiesOf(one.type, route.info.unknownFields, true)),
  };
}

function parametersOf(argument: ArgumentDescription, route: RouteEntry, method: string, schemas: Schemas): Parameter[] {
  const { source, name, type, page, encoded, required } = argument;
  // Unknown keys are ignored here, but a class that is also in a body keeps one schema this way.
  const use = route.info.unknownFields;
  if (page) {
    const count = { type: 'integer', minimum: 1 };
    const description = `A larger value than ${page.maxPerPage} is lowered to that.`;
    return [
      { name: 'page', in: 'query', schema: { ...count, default: 1 } },
      { name: 'per_page', in: 'query', description, schema: { ...count, default: page.perPage } },
    ];
  }
  if (encoded && name !== undefined) {
    const contentMediaType = (route.info.codecs || [])[0]?.mediaTypes[0] ?? 'application/json';
    const schema = {
      type: 'string',
      contentEncoding: encoded.encoding,
      contentMediaType,
      contentSchema: schemas.of(type, use),
    };
    return [{ name, in: encoded.in, required, schema }];
  }
  const fields = (): Property[] => schemas.propertiesOf(type, use, true) ?? [];
  if (source === 'input') {
    return fields().flatMap((field) => {
      if (route.info.params.includes(field.name)) return parameter(field, 'path');
      return WITHOUT_BODY.includes(method) ? parameter(field, 'query') : [];
    });
  }
  if (source !== 'path' && source !== 'query' && source !== 'header' && source !== 'cookie') return [];
  if (name === undefined) return fields().map((field) => parameter(field, source));
  // A schema such as Valibot's is published as `{}` too, but is given what `name[key]` spells. This argument is not.
  const isFlat = source === 'query' && type.kind === 'any';
  return [{ ...parameter(named(argument, schemas, use), source), ...(isFlat && { 'x-flat': true }) }];
}

function named(
  { name = '', type, required, default: fallback }: ArgumentDescription,
  schemas: Schemas,
  use: Use,
): Property {
  const schema = { ...schemas.of(type, use), ...(fallback !== undefined && { default: fallback }) };
  return { name, schema, required: required && fallback === undefined, ...traitsOf(type) };
}

function parameter({ name, schema: full, required, structured }: Property, place: string): Parameter {
  const { title, description = title, deprecated, examples, ...schema } = full;
  const example = (examples as unknown[] | undefined)?.[0];
  const common = { name, in: place, required: required || place === 'path', description, deprecated, example };
  const items = formsOf(schema).map((form) => form.items);
  const isJson = (structured && [schema, ...items].some(isObject)) || items.some(isList);
  return isJson ? { ...common, content: { 'application/json': { schema } } } : { ...common, schema };
}

/** A schema, or each of its alternatives. */
function formsOf(schema: unknown): JsonSchema[] {
  const given = (schema ?? {}) as JsonSchema;
  return Array.isArray(given.anyOf) ? given.anyOf.flatMap(formsOf) : [given];
}

function isObject(schema: unknown): boolean {
  return formsOf(schema).some(
    ({ $ref, oneOf, type }) => $ref !== undefined || oneOf !== undefined || [type].flat().includes('object'),
  );
}

function isList(schema: unknown): boolean {
  return formsOf(schema).some(({ type }) => [type].flat().includes('array'));
}

/** A form repeats a list's name for each item. That is OpenAPI's default, but unless told, tools join them with commas. */
function encodingOf(mediaType: string, properties: readonly Property[]): object | undefined {
  if (mediaType !== MULTIPART && mediaType !== 'application/x-www-form-urlencoded') return undefined;
  const lists = properties.filter(({ schema, upload }) => !upload && isList(schema));
  if (lists.length === 0) return undefined;
  // Swagger UI takes a list of one object for the object, whose keys `form` would send as fields of their own.
  const styleOf = ({ structured }: Property): string => (structured ? 'deepObject' : 'form');
  return Object.fromEntries(lists.map((list) => [list.name, { style: styleOf(list), explode: true }]));
}

function bodyOf(
  readers: readonly ArgumentDescription[],
  route: RouteEntry,
  schemas: Schemas,
  example: unknown,
): object {
  const { codecs, params, unknownFields: use } = route.info;
  const parsed = readers.filter(readsBody);
  const [first] = parsed;
  if (first === undefined) return { content: { '*/*': { schema: FILE } } };

  const isWhole = ({ source, name }: ArgumentDescription): boolean => name === undefined && source !== 'files';
  const whole = parsed.find(isWhole);
  const wholeFields = whole && schemas.propertiesOf(whole.type, use, false);
  const inBody = wholeFields?.filter(({ name }) => whole?.source !== 'input' || !params.includes(name));
  const others = parsed
    .filter((reader) => reader !== whole)
    .map((reader) => named({ ...reader, name: reader.name ?? 'files' }, schemas, use));
  const properties = [...(inBody ?? []), ...others];
  // A class keeps its shared schema unless other arguments add to it or the path takes from it.
  const asDeclared = whole && (inBody === undefined || (others.length === 0 && inBody.length === wholeFields?.length));
  const rest = whole?.type.kind === 'schema' ? schemas.of(whole.type, use).additionalProperties : undefined;
  const schema = asDeclared
    ? schemas.of(whole.type, use)
    : {
        ...objectOf(properties, whole?.type.kind === 'class' && use === 'reject'),
        ...(Boolean(rest) && { additionalProperties: rest }),
      };

  const uploads = properties.filter(({ upload }) => upload);
  const isFlat = (whole === undefined || inBody !== undefined) && properties.every(({ structured }) => !structured);
  const suits = (type: string): boolean => {
    if (type === MULTIPART) return uploads.length > 0;
    if (uploads.some(({ required }) => required)) return false;
    if (codecs !== false || type === 'application/json') return true;
    return type.startsWith('text/') ? type === 'text/plain' && whole?.type.kind === 'string' : isFlat;
  };
  const types = new Formats(codecs, bodyNeeds(parsed)).accepted.filter(suits);
  // Tools offer the first type, and only multipart can carry the files.
  types.sort((a, b) => Number(b === MULTIPART) - Number(a === MULTIPART));
  // A field of no declared shape keeps its numbers and booleans only in a JSON part with the file name 'blob'.
  const wanted = wantedParts(parsed);
  const jsonParts = properties.map(({ name }) => name).filter((name) => wanted(name) === 'any');
  const partsOf = (type: string): object | false =>
    type === MULTIPART && jsonParts.length > 0 && { 'x-json-parts': jsonParts };
  return {
    required:
      whole?.required === true || (whole?.source !== 'body' ? properties : others).some(({ required }) => required),
    content: Object.fromEntries(
      types.map((type) => [type, { schema, example, encoding: encodingOf(type, properties), ...partsOf(type) }]),
    ),
  };
}
