import { HttpError } from '../../errors/http-error';
import { issueAt } from '../../errors/issue';
import { messageOf } from '../../errors/status-of';
import { ValidationError, type ValidationIssue } from '../../errors/validation-error';
import { ignore, isThenable } from '../../modules/promises';
import type { ArgumentSite } from '../../routing/argument';
import {
  compileBinder,
  compileInputBinder,
  copyOfDefault,
  type Binder,
  type BinderSpec,
} from '../../validation/binder/binder';
import { REQUIRED, SANITIZE_FAILED, wrongType } from '../../validation/binder/faults';
import { holdsFields } from '../../validation/binder/plan';
import type { BinderEnvironment } from '../../validation/binder/planner';
import { isNested, leafOf, type TypeModel } from '../../validation/model/model';
import { bodyOf } from '../body/body-reader';
import { formatOf, JSON_FORMAT } from '../body/formats';
import { checkInput } from './check';
import {
  bodyNeeds,
  describeArguments,
  describeInput,
  optionsOf,
  type AllOptions,
  type ArgumentDescription,
} from './describe';
import { encodedReader } from './encoded';
import { refuse, type InputSource } from './input-source';
import { forLargeInput, itemLimit, SMALL_BODY } from './large-input';
import { listOf, nestedQuery, pageReader, sourceReader, uploadReader, type Read } from './sources';

type Place = ValidationIssue['in'];

/** Checks one argument that the client sends, and compiles the function that reads and validates it. */
export function planInput(source: InputSource, site: ArgumentSite): Read {
  const described = describeInput(source.input, site.reflected);
  if (!checkInput(source, described, site)) return ignore;
  const options = optionsOf(source.input);
  const { handler, unknownFields, bodyLimit } = site.route.info;
  const place = placeOf(described, site.route.info.method);
  const isBody = described.source === 'body' || described.source === 'input';
  const limit = isBody ? itemLimit(bodyLimit, Boolean(bodyNeeds(describeArguments(site.route)).uploads)) : undefined;
  const spec: BinderSpec = {
    type: described.type,
    in: place,
    name: described.name,
    unknownFields,
    text: place !== 'body',
    required: options.required,
    default: options.default,
    itemLimit: limit,
    where: `${handler}, ${source.label}`,
  };
  const read = guardingSchema(described, limit, (type) => reader(described, { ...spec, type }, site, options));
  return options.sanitize ? sanitized(read, options.sanitize.bind(options), place, described.name ?? '') : read;
}

/** A schema sees a large body only through `forLargeInput`. That reader is compiled when the first such body comes. */
function guardingSchema(
  { type, validate }: ArgumentDescription,
  limit: number | undefined,
  compile: (type: TypeModel) => Read,
): Read {
  const usual = compile(type);
  if (!validate || leafOf(type).kind !== 'schema' || limit === undefined) return usual;
  let large: Read | undefined;
  return (ctx) => (bodyOf(ctx).size <= SMALL_BODY ? usual : (large ??= compile(forLargeInput(type, limit))))(ctx);
}

function placeOf({ source, encoded }: ArgumentDescription, method: string): Place {
  if (source === 'path' || source === 'query' || source === 'header' || source === 'cookie') return source;
  if (source === 'input' && ['GET', 'HEAD', 'DELETE'].includes(method)) return 'query';
  return encoded?.in ?? 'body';
}

function reader(described: ArgumentDescription, spec: BinderSpec, site: ArgumentSite, options: AllOptions): Read {
  const { source, name = '', page, encoded } = described;
  if (page) return pageReader(page);
  if (source === 'raw-body') return (ctx) => ctx.rawBody();
  if (source === 'file' || source === 'files') return uploadReader(described);
  if (encoded) {
    const { codecs } = site.route.info;
    const format = codecs && codecs[0] ? formatOf(codecs[0]) : JSON_FORMAT;
    const decode = encodedReader(name, encoded, format);
    const bind = binder(described, { ...spec, text: format.text }, site);
    return (ctx) => bind(decode(ctx));
  }
  const pick = sourceReader(described, site.route, options.raw === true);
  if (source === 'input') {
    const bind = described.validate ? compileInputBinder(spec, environment(site)) : merge;
    return (ctx) => bind({ path: ctx.params, query: nestedQuery(ctx), body: pick(ctx), bodyIsText: bodyOf(ctx).text });
  }
  const bind = binder(described, spec, site);
  return source === 'body' ? (ctx) => bind(pick(ctx), bodyOf(ctx).text) : (ctx) => bind(pick(ctx));
}

function binder({ validate, type }: ArgumentDescription, spec: BinderSpec, site: ArgumentSite): Binder {
  const { kind } = leafOf(type);
  // Even unvalidated, a parameter that is declared as a number must not hold a string.
  const isScalar = kind !== 'any' && kind !== 'schema' && !isNested(type) && spec.name !== undefined;
  if (validate || isScalar) return compileBinder(spec, environment(site));
  return (value, text = spec.text) => {
    if (value !== undefined) return text && type.kind === 'array' && spec.name !== undefined ? listOf(value) : value;
    return spec.required === true ? refuse(spec.in, spec.name ?? '', REQUIRED) : copyOfDefault(spec.default);
  };
}

function merge({ path, query, body = {} }: { path: object; query: object; body: unknown }): unknown {
  const merged = { ...query, ...(holdsFields(body) ? body : refuse('body', '', wrongType('object'))), ...path };
  Reflect.deleteProperty(merged, '__proto__');
  return merged;
}

function environment({ route, planning: { problems, wiring } }: ArgumentSite): BinderEnvironment {
  return {
    problems,
    construct(type) {
      const dependency = wiring.construct(route.module, type, route.info.handler);
      if (dependency.perRequest) {
        const cause =
          'a validation constraint is shared by all requests, but this one is request-scoped or injects what is.';
        problems.add('SCOPE_MISMATCH', type.name, cause, 'Inject CurrentContext and call get().');
      }
      return dependency;
    },
  };
}

function sanitized(read: Read, sanitize: (value: unknown) => unknown, place: Place, path: string): Read {
  const fail = (cause: unknown): never => {
    if (cause instanceof HttpError) throw cause;
    const message = messageOf(cause) ?? 'the value was refused';
    throw new ValidationError([issueAt(place, path, message, SANITIZE_FAILED)], { cause });
  };
  const apply = (value: unknown): unknown => {
    if (value === undefined) return undefined;
    const orValue = (result: unknown): unknown => (result === undefined ? value : result);
    try {
      const result = sanitize(value);
      return isThenable(result) ? Promise.resolve(result).then(orValue, fail) : orValue(result);
    } catch (error) {
      return fail(error);
    }
  };
  return (ctx) => {
    const value = read(ctx);
    return isThenable(value) ? value.then(apply) : apply(value);
  };
}
