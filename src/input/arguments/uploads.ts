import type { RequestContext } from '../../pipeline/request-context';
import { holdsFields } from '../../validation/binder/binding-state';
import { describeClass } from '../../validation/model/describe-class';
import type { TypeModel } from '../../validation/model/model';
import { Upload } from '../../validation/upload';
import { bodyOf } from '../body/body-reader';
import { pathOf } from '../body/fields';
import type { ArgumentDescription } from './describe';
import { refuse } from './input-source';

/** Reads the field `name` of a body. In a form, `user[photo]` and `photos[]` have been nested. */
export function fieldReader(name: string): (ctx: RequestContext) => unknown {
  const path = pathOf(name);
  return (ctx) => {
    const { decoded, text } = bodyOf(ctx);
    if (decoded === undefined) return undefined;
    if (!holdsFields(decoded)) refuse('body', '', 'must be an object');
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
    const values = field ? [field(ctx) ?? []].flat().filter((value) => value !== '') : uploadsIn(bodyOf(ctx).decoded);
    if (!values.every((value) => value instanceof Upload)) refuse('body', name ?? '', 'must be a file');
    if (values.length === 0 && required)
      refuse('body', name ?? '', name === undefined ? 'must hold a file' : 'is required');
    if (source === 'files') return values;
    return values.length > 1 ? refuse('body', name ?? '', 'must be given only once') : values[0];
  };
}

function uploadsIn(value: unknown): unknown[] {
  if (value instanceof Upload) return [value];
  return Array.isArray(value) || holdsFields(value) ? Object.values(value).flatMap(uploadsIn) : [];
}

/** Reads the whole body, less the files that other arguments take: a DTO would report those as unknown fields. */
export function restReader(type: TypeModel, all: readonly ArgumentDescription[]): (ctx: RequestContext) => unknown {
  const takers = all.filter(({ source }) => source === 'file' || source === 'files');
  if (takers.length === 0) return (ctx) => bodyOf(ctx).decoded;
  const declared = type.kind === 'class' ? describeClass(type.type).fields : [];
  const kept = new Set(declared.filter((field) => field.type.kind !== 'class').map((field) => field.input.name));
  const names = new Set(takers.map(({ name }) => name && pathOf(name).join('\0')));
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
