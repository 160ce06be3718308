import { parametersOf } from '../../routing/argument';
import type { RouteEntry } from '../../routing/route-entry';
import { holdsFields } from '../../validation/binder/plan';
import { describeClass } from '../../validation/model/describe-class';
import { describeType } from '../../validation/model/describe-type';
import { leafOf, type TypeModel } from '../../validation/model/model';
import type { BodyNeeds } from '../body/formats';
import { isInput, type InputKind, type InputRecord } from './input-source';
import type { EncodedOptions, PageOptions, ParamOptions } from './options';

export type AllOptions = Partial<EncodedOptions> & ParamOptions & PageOptions;

/** One argument that the client sends, as plain data. */
export interface ArgumentDescription {
  readonly source: InputKind;
  /** Absent when it takes the whole source. */
  readonly name: string | undefined;
  readonly type: TypeModel;
  readonly required: boolean;
  readonly default: unknown;
  readonly validate: boolean;
  /** Only for `'encoded'`. */
  readonly encoded?: { readonly in: 'query' | 'path'; readonly encoding: 'base64' | 'base62' };
  /** Only for `'page'`. */
  readonly page?: Required<PageOptions>;
}

const FILE: TypeModel = { kind: 'file' };
const FIXED_TYPES: Partial<Record<InputKind, TypeModel>> = {
  file: FILE,
  files: { kind: 'array', items: FILE },
  'raw-body': { kind: 'bytes' },
  page: { kind: 'any' },
};

/** The arguments that a route's client sends, in order. It constructs nothing. */
export function describeArguments({ method }: RouteEntry): ArgumentDescription[] {
  if (method === undefined) return [];
  return parametersOf(method.type, method.member).flatMap(({ source, reflected }) =>
    isInput(source) ? [describeInput(source.input, reflected)] : [],
  );
}

export function optionsOf({ options }: InputRecord): AllOptions {
  return holdsFields(options) ? options : {};
}

export function describeInput(record: InputRecord, reflected: unknown): ArgumentDescription {
  const { kind } = record;
  const options = optionsOf(record);
  const name = typeof record.name === 'string' ? record.name : undefined;
  const validate = options.validate !== false;
  const inPath = kind === 'path' || (kind === 'encoded' && options.in === 'path');
  const wholeBody = kind === 'body' && name === undefined && validate && options.default === undefined;
  const { maxPerPage = Math.max(100, options.perPage ?? 0), perPage = Math.min(20, maxPerPage) } = options;
  return {
    source: kind,
    name,
    type: FIXED_TYPES[kind] ?? describeType(options.type ?? reflected),
    required: inPath || (options.required ?? wholeBody),
    default: options.default,
    validate,
    ...(kind === 'encoded' && { encoded: { in: options.in ?? 'query', encoding: options.encoding ?? 'base64' } }),
    ...(kind === 'page' && { page: { perPage, maxPerPage } }),
  };
}

export function readsBody({ source }: ArgumentDescription): boolean {
  return source === 'body' || source === 'input' || source === 'file' || source === 'files';
}

/** What the arguments ask of a body. `new Formats(codecs, needs).accepted` lists the route's media types. */
export function bodyNeeds(described: readonly ArgumentDescription[]): BodyNeeds {
  const readers = described.filter(readsBody);
  const hasFile = (type: TypeModel): boolean => leafOf(type).kind === 'file';
  const uploads = readers.some(
    ({ type }) =>
      hasFile(type) || (type.kind === 'class' && describeClass(type.type).fields.some((f) => hasFile(f.type))),
  );
  return {
    uploads: uploads && readers.every(({ type }) => hasFile(type)) ? 'only' : uploads,
    string: readers.some(({ name, type }) => name === undefined && type.kind === 'string'),
  };
}
