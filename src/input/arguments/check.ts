import type { ProblemCode } from '../../errors/problem-codes';
import { FLAG, FUNCTION, isCount, type Rule } from '../../errors/rules';
import { nearest, unknownKeys } from '../../errors/suggestions';
import type { ArgumentSite } from '../../routing/argument';
import { holdsFields } from '../../validation/binder/plan';
import { describeClass, initialValues } from '../../validation/model/describe-class';
import { leafOf } from '../../validation/model/model';
import { optionsOf, type ArgumentDescription } from './describe';
import type { InputKind, InputSource } from './input-source';

const COMMON = ['type', 'required', 'default', 'sanitize', 'validate'];
const KEYS: Partial<Record<InputKind, readonly string[]>> = {
  path: [...COMMON, 'raw'],
  encoded: [...COMMON, 'in', 'name', 'encoding'],
  file: ['required', 'sanitize'],
  files: ['required', 'sanitize'],
  page: ['perPage', 'maxPerPage'],
};

const COUNT: Rule = [isCount, 'a whole number from 1 up'];
const RULES: Readonly<Record<string, Rule | undefined>> = {
  required: FLAG,
  validate: FLAG,
  raw: FLAG,
  perPage: COUNT,
  maxPerPage: COUNT,
  sanitize: FUNCTION,
  type: [(value) => typeof value === 'function' || typeof value === 'object', 'a class, [Class], an enum or a schema'],
  in: [(value) => value === 'query' || value === 'path', "'query' or 'path'"],
  encoding: [(value) => value === 'base64' || value === 'base62', "'base64' or 'base62'"],
};

type Report = (code: ProblemCode, cause: string, fix: string) => void;

/** Reports what is wrong with one argument's declaration, and says whether it is fit to compile. */
export function checkInput(source: InputSource, described: ArgumentDescription, site: ArgumentSite): boolean {
  const { problems } = site.planning;
  const { handler } = site.route.info;
  const { kind, options } = source.input;
  const unknown = unknownKeys(
    'INVALID_ARGUMENT',
    `${handler}, ${source.label}`,
    optionsOf(source.input),
    KEYS[kind] ?? COMMON,
  );
  problems.addAll(unknown);
  let fit = unknown.length === 0;
  const report: Report = (code, cause, fix) => {
    fit = false;
    problems.add(code, handler, `${source.label} ${cause}`, fix);
  };
  if (holdsFields(options) && typeof Reflect.get(options, 'transform') === 'function' && unknown.length === 0)
    report('FOREIGN_DECORATOR', 'was given a NestJS pipe, which would not run.', "Use the option 'sanitize'.");
  if (options === undefined || holdsFields(options)) checkOptions(source, described, report);
  else report('INVALID_ARGUMENT', 'has options that are not an object.', `Write them as ${exampleOptions(described)}.`);
  checkName(source, described, report);
  checkPath(source, described, site, report);
  checkType(source, described, site, report);
  return fit && checkKnown(source, described, site);
}

/** Whether it takes a whole source or message, which no simple type describes. */
function takesFields({ source, name }: ArgumentDescription): boolean {
  return name === undefined || source === 'encoded';
}

function exampleOptions(described: ArgumentDescription): string {
  if (described.source === 'page') return '{ perPage: 20 }';
  if (described.source === 'file' || described.source === 'files') return '{ required: true }';
  return takesFields(described) ? '{ type: TheClass }' : '{ type: Number }';
}

/** Refuses a type that cannot be validated, with the advice that suits the argument's source. */
function checkKnown({ label }: InputSource, described: ArgumentDescription, site: ArgumentSite): boolean {
  const { source, name, type, validate } = described;
  const isMessage = source === 'body' || source === 'encoded';
  if (!validate || source === 'page' || !(isMessage || takesFields(described))) return true;
  const where = `${site.route.info.handler}, ${label}`;
  const { problems } = site.planning;
  if (leafOf(type).kind !== 'any') return true;
  const isList = type.kind !== 'any';
  const cause = isList
    ? 'The type of its items cannot be known.'
    : 'Its type cannot be known: unions, interfaces and parameters without an annotation are not reflected.';
  let fix = 'Declare it as a DTO class, or give a class or a schema as { type: TheClass }';
  if (isList && isMessage)
    fix = 'Give it as { type: [TheClass] }, with a class, a schema or a simple type as in [String]';
  else if (source === 'body' && name !== undefined)
    fix = 'Give a class, a schema or a simple type, as in { type: Number }';
  else if (isList && source !== 'input') fix = 'Name the value and give it as { type: [String] }, or use a DTO class';
  problems.add('UNKNOWN_TYPE', where, cause, `${fix}, or pass { validate: false } to take the value unchecked.`);
  return false;
}

function checkOptions({ input }: InputSource, { page, name }: ArgumentDescription, report: Report): void {
  const options = optionsOf(input);
  for (const [key, value] of Object.entries(options)) {
    const rule = RULES[key];
    if (value === undefined || rule === undefined || rule[0](value)) continue;
    report('INVALID_ARGUMENT', `has a bad value for '${key}'.`, `Use ${rule[1]}.`);
  }
  if (options.required === true && options.default !== undefined) {
    report('INVALID_ARGUMENT', 'is required, so its default would never apply.', 'Remove one of the two.');
  }
  if (options.raw === true && name === undefined) {
    report('INVALID_ARGUMENT', "has 'raw' but no name.", 'Name the parameter that is to stay encoded.');
  }
  if (page && page.perPage > page.maxPerPage) {
    report('INVALID_ARGUMENT', 'has a perPage above its maxPerPage.', 'Lower perPage, or raise maxPerPage.');
  }
}

function checkName({ input }: InputSource, { name, source }: ArgumentDescription, report: Report): void {
  if (typeof input.name === 'function') {
    const isUpload = source === 'file' || source === 'files';
    const fix = isUpload ? "Give the name of the form's field." : 'Pass a type as { type: Class }.';
    report('INVALID_ARGUMENT', 'was given a class or a function as its name.', fix);
  } else if (
    name === '' ||
    (name === undefined && (input.name !== undefined || source === 'file' || source === 'encoded'))
  ) {
    report('INVALID_ARGUMENT', 'needs a name.', 'Give the name under which the client sends the value.');
  }
}

function checkPath({ label }: InputSource, described: ArgumentDescription, site: ArgumentSite, report: Report): void {
  const { source, encoded, name, type } = described;
  if (source !== 'path' && encoded?.in !== 'path') return;
  const { params, path } = site.route.info;
  if (name !== undefined && !params.includes(name)) {
    const meant = params.length === 1 ? params[0] : nearest(name, params);
    const fix =
      meant === undefined
        ? `Add ':${name}' to the path.`
        : `Use ${label.replace(`'${name}'`, `'${meant}'`)}, or rename the segment to ':${name}'.`;
    report('UNKNOWN_PARAM', `is not in the path '${path}'.`, fix);
  }
  if (name !== undefined || type.kind !== 'class' || !described.validate) return;
  for (const field of describeClass(type.type).fields) {
    if (params.includes(field.input.name) || field.optional || field.partial || field.input.excluded) continue;
    if (field.conditions.length > 0 || initialValues(type.type)?.[field.property] !== undefined) continue;
    const cause = `needs ${type.type.name}.${field.property}, which is not in the path '${path}'.`;
    report('UNKNOWN_PARAM', cause, `Add ':${field.input.name}' to the path, or make the field optional.`);
  }
}

function checkType({ input }: InputSource, described: ArgumentDescription, site: ArgumentSite, report: Report): void {
  const { source, type, name, validate } = described;
  const options = optionsOf(input);
  const { reflected } = site;
  if (source === 'file' && reflected === Array) {
    report('INVALID_ARGUMENT', 'gives one file, but the parameter is an array.', 'Use @UploadedFiles.');
  } else if (source === 'files' && reflected !== undefined && reflected !== Array && reflected !== Object) {
    report('INVALID_ARGUMENT', 'gives an array, but the parameter is not one.', 'Declare it as Upload[].');
  } else if (source === 'raw-body' && reflected === String) {
    report('INVALID_ARGUMENT', 'gives a Buffer, but the parameter is a string.', 'Declare it as Buffer.');
  } else if (source === 'body' && name === undefined && type.kind === 'bytes' && site.route.info.codecs === false) {
    report('INVALID_ARGUMENT', 'gives a decoded body, not bytes.', 'Use @RawBody().');
  } else if (
    source === 'encoded' &&
    site.route.info.codecs !== false &&
    site.route.info.codecs[0]?.decode === undefined
  ) {
    report(
      'INVALID_ARGUMENT',
      "is decoded by the route's first codec, which cannot decode.",
      'Put one that can first.',
    );
  } else if (
    source === 'input' &&
    validate &&
    ['string', 'number', 'boolean'].includes(type.kind) &&
    ['GET', 'HEAD', 'DELETE'].includes(site.route.info.method)
  ) {
    report(
      'INVALID_ARGUMENT',
      'fills only a DTO class or a schema.',
      'Use one, or take the value with @Body or @Query.',
    );
  } else if ('type' in options && options.type === undefined) {
    report(
      'CIRCULAR_IMPORT',
      'has a type that is undefined.',
      'Two files probably import each other: move the type to a third.',
    );
  } else if (
    type.kind === 'any' &&
    validate &&
    source !== 'page' &&
    options.type === undefined &&
    reflected === undefined
  ) {
    const fix =
      'Set "emitDecoratorMetadata": true in tsconfig.json and compile with tsc or SWC (tsx and esbuild emit no ' +
      `metadata), or give the type as ${exampleOptions(described)}. A circular import can also hide a type.`;
    report('MISSING_METADATA', 'has no recorded type.', fix);
  }
}
