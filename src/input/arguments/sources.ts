import type { RequestContext } from '../../pipeline/request-context';
import { originForm, pathOf } from '../../pipeline/request-target';
import { rawParam } from '../../routing/pattern';
import type { RouteEntry } from '../../routing/route-entry';
import type { TypeModel } from '../../validation/model/model';
import { alternatives, hasType } from '../../validation/schemas/alternatives';
import { jsonSchemaOf } from '../../validation/schemas/standard-schema';
import { nestFields } from '../body/fields';
import { describeArguments, type ArgumentDescription } from './describe';
import { fieldReader, restReader } from './uploads';

export type Read = (ctx: RequestContext) => unknown;

const STRUCTURED = new Set(['array', 'class', 'map', 'schema']);

/** Picks an argument's value from the request, as it came. */
export function sourceReader({ source, name, type }: ArgumentDescription, route: RouteEntry, raw: boolean): Read {
  switch (source) {
    case 'path':
      if (name === undefined) return (ctx) => ctx.params;
      return raw ? (ctx) => rawParam(route.pattern, name, pathAsSent(ctx)) : (ctx) => ctx.params[name];
    case 'query':
      if (name === undefined) return nestedQuery;
      return STRUCTURED.has(type.kind) ? (ctx) => nestedQuery(ctx)[name] : (ctx) => ctx.query[name];
    case 'cookie':
      return name === undefined ? (ctx) => ctx.cookies : (ctx) => ctx.cookies[name];
    case 'header':
      return name === undefined ? (ctx) => ctx.headers : headerReader(name.toLowerCase(), takesList(type));
    default:
      return name === undefined ? restReader(type, describeArguments(route)) : fieldReader(name);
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

/** Node joins a repeated header with commas, which is also how HTTP writes a list. */
function headerReader(name: string, isList: boolean): Read {
  if (!isList) return (ctx) => ctx.headers[name];
  return (ctx) => {
    const value = ctx.headers[name];
    return typeof value === 'string' ? value.match(/(?:"[^"]*"|[^,])+/g)?.map((item) => item.trim()) : value;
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
