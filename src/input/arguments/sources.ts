import type { RequestContext } from '../../pipeline/request-context';
import { originForm, pathOf } from '../../pipeline/request-target';
import { rawParam } from '../../routing/pattern';
import type { RouteEntry } from '../../routing/route-entry';
import { NO_FILE, NOT_A_COUNT, PAGE_TOO_LARGE, REPEATED, REQUIRED, wrongType } from '../../validation/binder/faults';
import { holdsFields } from '../../validation/binder/plan';
import { byIndex } from '../../validation/binder/text-lists';
import { describeClass } from '../../validation/model/describe-class';
import type { TypeModel } from '../../validation/model/model';
import { alternatives, hasType } from '../../validation/schemas/alternatives';
import { jsonSchemaOf } from '../../validation/schemas/standard-schema';
import { Upload } from '../../validation/upload';
import { bodyOf } from '../body/body-reader';
import { fieldPath, nestFields, wellSpelt } from '../body/fields';
import { describeArguments, type ArgumentDescription } from './describe';
import { headerItems, splittingLists } from './header-lists';
import { refuse } from './input-source';
import type { PageOptions } from './options';
import { shapeOf } from './schema-shape';

export type Read = (ctx: RequestContext) => unknown;

const STRUCTURED = new Set(['array', 'class', 'map', 'schema']);

/** Picks an argument's value from the request, as it came. */
export function sourceReader({ source, name, type }: ArgumentDescription, route: RouteEntry, raw: boolean): Read {
  switch (source) {
    case 'path':
      if (name === undefined) return (ctx) => ctx.params;
      // A host's parameter is never encoded.
      if (!raw || !route.pattern.params.includes(name)) return (ctx) => ctx.params[name];
      return (ctx) => rawParam(route.pattern, name, pathAsSent(ctx));
    case 'query':
      if (name === undefined) return nestedQuery;
      if (!STRUCTURED.has(type.kind)) return (ctx) => ctx.query[name];
      return (ctx) => wellSpelt(nestedQuery(ctx), name, 'query')[name];
    case 'cookie':
      return name === undefined ? (ctx) => ctx.cookies : (ctx) => ctx.cookies[name];
    case 'header':
      return name === undefined
        ? splittingLists(type, headersReader(type))
        : headerReader(name.toLowerCase(), takesList(type));
    default:
      return name === undefined
        ? restReader(type, describeArguments(route))
        : fieldReader(name, STRUCTURED.has(type.kind));
  }
}

function pathAsSent(ctx: RequestContext): string {
  return pathOf(originForm(ctx.request.url));
}

function takesList(type: TypeModel): boolean {
  if (type.kind !== 'schema') return type.kind === 'array';
  const options = alternatives(jsonSchemaOf(type.schema, 'input'));
  return options.length > 0 && options.every((option) => hasType(option, 'array'));
}

/** Node gives the names of headers in lower case, so each is also put under the key that a schema has for it. */
function headersReader(type: TypeModel): Read {
  const shape = type.kind === 'schema' ? shapeOf(type.schema) : undefined;
  const strict = shape?.others === 'refused';
  const keys = (shape?.keys ?? []).map((key) => [key, key.toLowerCase()] as const);
  if (!strict && keys.every(([key, name]) => key === name)) return (ctx) => ctx.headers;
  return ({ headers }) => {
    const named: Record<string, unknown> = strict ? {} : { ...headers };
    for (const [key, name] of keys) if (Object.hasOwn(headers, name)) named[key] = headers[name];
    return named;
  };
}

/** Node joins a repeated header with commas, which is also how HTTP writes a list. */
function headerReader(name: string, isList: boolean): Read {
  if (!isList) return (ctx) => ctx.headers[name];
  return (ctx) => {
    const value = ctx.headers[name];
    return typeof value === 'string' ? headerItems(value) : value;
  };
}

/** The query with `tag[]=a` and `filter[size]=2` nested as in a form. The keys as sent stay beside them. */
export function nestedQuery({ query }: RequestContext): Readonly<Record<string, unknown>> {
  for (const key in query) {
    if (!key.endsWith(']')) continue;
    const fields = Object.entries(query).flatMap(([name, values]) =>
      [values].flat().map((value) => [name, value] as const),
    );
    return Object.assign(Object.create(null) as Record<string, unknown>, query, nestFields(fields, 'query'));
  }
  return query;
}

/** Reads the field `name` of a body. In a form, `user[photo]` and `photos[]` have been nested. */
function fieldReader(name: string, structured = false): (ctx: RequestContext) => unknown {
  const path = fieldPath(name);
  return (ctx) => {
    const { decoded, text } = bodyOf(ctx);
    if (decoded === undefined) return undefined;
    if (!holdsFields(decoded)) refuse('body', '', wrongType('object'));
    if (text && structured) wellSpelt(decoded, name, 'body');
    return text ? path.reduce(own, decoded) : own(decoded, name);
  };
}

function own(parent: unknown, key: string): unknown {
  return typeof parent === 'object' && parent !== null && Object.hasOwn(parent, key)
    ? Reflect.get(parent, key)
    : undefined;
}

export function uploadReader({ source, name, required }: ArgumentDescription): (ctx: RequestContext) => unknown {
  const field = name === undefined ? undefined : fieldReader(name);
  return (ctx) => {
    // A blank is what some clients send for an input where no file was chosen.
    const values = field ? listOf(field(ctx)).filter((value) => value !== '') : uploadsIn(bodyOf(ctx).decoded);
    if (!values.every((value) => value instanceof Upload)) refuse('body', name ?? '', wrongType('file'));
    if (values.length === 0 && required) refuse('body', name ?? '', name === undefined ? NO_FILE : REQUIRED);
    if (source === 'files') return values;
    return values.length > 1 ? refuse('body', name ?? '', REPEATED) : values[0];
  };
}

/** The items that a query or a form gives for one name. */
export function listOf(given: unknown): unknown[] {
  return (holdsFields(given) ? byIndex(given) : undefined) ?? [given ?? []].flat();
}

function uploadsIn(value: unknown): unknown[] {
  if (value instanceof Upload) return [value];
  return Array.isArray(value) || holdsFields(value) ? Object.values(value).flatMap(uploadsIn) : [];
}

/** Reads the whole body, less the files that other arguments take: a DTO would report those as unknown fields. */
function restReader(type: TypeModel, all: readonly ArgumentDescription[]): (ctx: RequestContext) => unknown {
  const takers = all.filter(({ source }) => source === 'file' || source === 'files');
  if (takers.length === 0) return (ctx) => bodyOf(ctx).decoded;
  const declared = type.kind === 'class' ? describeClass(type.type).fields : [];
  const kept = new Set(declared.filter((field) => field.type.kind !== 'class').map((field) => field.input.name));
  const names = new Set(takers.map(({ name }) => name && fieldPath(name).join('\0')));
  const without = (value: unknown, path: string): unknown => {
    if (kept.has(path)) return value;
    if (names.has(path) || (names.has(undefined) && value instanceof Upload)) return undefined;
    if (!Array.isArray(value) && !holdsFields(value)) return value;
    const entries = Object.entries(value)
      .map(([key, item]) => [key, without(item, path === '' ? key : `${path}\0${key}`)] as const)
      .filter(([, item]) => item !== undefined);
    if (entries.length === 0 && path !== '') return undefined;
    return Array.isArray(value) ? entries.map(([, item]) => item) : Object.fromEntries(entries);
  };
  return (ctx) => {
    const { decoded, text } = bodyOf(ctx);
    return text ? without(decoded, '') : decoded;
  };
}

export function pageReader({ perPage: usual, maxPerPage }: Required<PageOptions>): (ctx: RequestContext) => unknown {
  return ({ query }) => {
    const page = count(query.page, 'page') ?? 1;
    const perPage = Math.min(count(query.per_page, 'per_page') ?? usual, maxPerPage);
    if (!Number.isSafeInteger(page * perPage)) refuse('query', 'page', PAGE_TOO_LARGE);
    return { page, perPage, offset: (page - 1) * perPage };
  };
}

function count(text: string | string[] | undefined, name: string): number | undefined {
  if (text === undefined || text === '') return undefined;
  if (Array.isArray(text)) refuse('query', name, REPEATED);
  return /^\d+$/.test(text) && Number(text) > 0 ? Number(text) : refuse('query', name, NOT_A_COUNT);
}
