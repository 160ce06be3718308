import { issueAt } from '../../errors/issue';
import { MAX_ISSUES, ValidationError, type ValidationIssue } from '../../errors/validation-error';
import type { RequestContext } from '../../pipeline/request-context';
import { UNKNOWN_FIELD } from '../../validation/binder/faults';
import { holdsFields } from '../../validation/binder/plan';
import { describeClass } from '../../validation/model/describe-class';
import { leafOf, type TypeModel } from '../../validation/model/model';
import { Upload } from '../../validation/upload';
import { bodyOf } from '../body/body-reader';
import { fieldPath } from '../body/fields';
import type { Wanted, WantedParts } from '../body/part-values';
import { readsBody, type ArgumentDescription } from './describe';
import { shapeOf, type Shape } from './schema-shape';

type Finder = (path: readonly string[]) => Wanted | undefined;

/** Tells what the arguments want of the part of a multipart form that has a given name. */
export function wantedParts(all: readonly ArgumentDescription[]): WantedParts {
  const takesAllFiles = all.some(({ source, name }) => source === 'files' && name === undefined);
  const finders = all.filter(readsBody).map(({ source, name, type }): Finder => {
    if (source === 'files' && name === undefined) return () => undefined;
    const start = name === undefined ? [] : fieldPath(name);
    let shape: Shape | undefined;
    const shapeFor = (schema: Parameters<typeof shapeOf>[0]): Shape => (shape ??= shapeOf(schema));
    return (path) => (startsWith(path, start) ? wantedAt(type, path.slice(start.length), shapeFor) : undefined);
  });
  return (name) => {
    const path = fieldPath(name);
    const wanted = finders.map((find) => find(path));
    if (wanted.includes('file')) return 'file';
    const found = wanted.find((one) => one !== undefined);
    return takesAllFiles && found === 'any' ? 'file' : found;
  };
}

function wantedAt(type: TypeModel, path: readonly string[], shapeFor: typeof shapeOf): Wanted | undefined {
  const [key, ...rest] = path;
  if (leafOf(type).kind === 'file') return 'file';
  if (type.kind === 'schema') return path.reduce((shape, step) => shape.at(step), shapeFor(type.schema)).kind;
  if (key === undefined) {
    // An item without a type may be meant for a file.
    if (leafOf(type).kind === 'any') return 'any';
    if (type.kind === 'array') return 'list';
    if (type.kind === 'class') return 'class';
    return ['map', 'union', 'dynamic'].includes(type.kind) ? 'object' : 'scalar';
  }
  if (type.kind === 'array' || type.kind === 'map') return wantedAt(type.items, rest, shapeFor);
  const classes = type.kind === 'union' ? type.subTypes : type.kind === 'class' ? [type] : [];
  const field = classes.flatMap((one) => describeClass(one.type).fields).find(({ input }) => input.name === key);
  return field && wantedAt(field.type, rest, shapeFor);
}

function startsWith(path: readonly string[], start: readonly string[]): boolean {
  return start.every((key, index) => path[index] === key);
}

/** Refuses the files that no argument takes. There is nothing to do where a DTO reports them, or all are taken. */
export function strayFileCheck(all: readonly ArgumentDescription[]): ((ctx: RequestContext) => void) | undefined {
  const readers = all.filter(readsBody);
  if (!readers.some(({ type }) => leafOf(type).kind === 'file')) return undefined;
  if (all.some(({ source }) => source === 'raw-body')) return undefined;
  const taken: string[][] = [];
  for (const { name, type, validate } of readers) {
    const shape = name === undefined && validate && type.kind === 'schema' ? shapeOf(type.schema) : undefined;
    if (name !== undefined) taken.push(fieldPath(name));
    else if (shape?.others === 'dropped') taken.push(...shape.keys.map((key) => [key]));
    else return undefined;
  }
  return (ctx) => {
    const issues: ValidationIssue[] = [];
    const visit = (value: unknown, path: readonly string[]): void => {
      if (issues.length === MAX_ISSUES || taken.some((start) => startsWith(path, start))) return;
      if (value instanceof Upload || (Array.isArray(value) && value.some((item) => item instanceof Upload))) {
        const name = path.join('.').slice(0, 200);
        issues.push(issueAt('body', name, `property ${name} should not exist`, UNKNOWN_FIELD));
      } else if (Array.isArray(value) || holdsFields(value)) {
        for (const [key, item] of Object.entries(value)) visit(item, [...path, key]);
      }
    };
    const { decoded, text } = bodyOf(ctx);
    if (text) visit(decoded, []);
    if (issues.length > 0) throw new ValidationError(issues);
  };
}
