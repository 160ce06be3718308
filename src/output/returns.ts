import { types } from 'node:util';
import type { Problems } from '../errors/problems';
import { unknownKeys } from '../errors/suggestions';
import { lineage, type Class } from '../modules/annotation';
import { writtenFields } from '../validation/mapped-types';
import { describeClass, initialValues } from '../validation/model/describe-class';
import { describeType } from '../validation/model/describe-type';
import { reflectedType } from '../validation/model/library-metadata';
import { leafOf, withLeaf, type FieldModel, type TypeModel } from '../validation/model/model';
import { conversionTo } from './conversions';
import type { DeclaredResponse } from './decorators';
import { jsonWriter } from './json-writer';
import { project, type ObjectShape, type Shape, type ShapeField } from './shape';

/** One `@Returns`, ready to use. */
export interface AllowList {
  readonly status: number | undefined;
  readonly project: (value: unknown) => unknown;
  readonly toJson: (value: unknown) => string;
}

/** Gives the allow-list for a response's status. A success always has one if any success is declared. */
export function planReturns(
  declared: readonly DeclaredResponse[],
  where: string,
  shapes: Shapes,
  problems: Problems,
): (status: number) => AllowList | undefined {
  const lists: AllowList[] = [];
  for (const response of declared) {
    if (!isSound(response, where, problems)) continue;
    const { status } = response.options;
    if (lists.some((list) => list.status === status)) {
      const cause = `Two @Returns describe ${status === undefined ? 'the same response' : `the status ${status}`}.`;
      problems.add('INVALID_ROUTE', where, cause, 'Give each its own { status }.');
    }
    const shape = shapes.of(describeType(response.type), `The response of ${where}`, true, true);
    let write: AllowList['toJson'] | undefined;
    lists.push({
      status,
      project: (value) => project(shape, value),
      // Compiled on first use, which keeps start-up quick in an app with many routes.
      toJson: (value) => (write ??= jsonWriter(shape))(value),
    });
  }
  const usual = lists.find(({ status }) => status === undefined) ?? lists.find(({ status = 0 }) => status < 400);
  return (status) => lists.find((list) => list.status === status) ?? (status < 400 ? usual : undefined);
}

function isSound({ type, options }: DeclaredResponse, where: string, problems: Problems): boolean {
  if (typeof options !== 'object' || (options as unknown) === null) {
    problems.add('INVALID_ROUTE', where, 'The options of @Returns are not an object.', 'Pass { status, description }.');
    return false;
  }
  problems.addAll(unknownKeys('INVALID_ROUTE', `${where}, @Returns`, options, ['status', 'description']));
  const { status = 200, description = '' } = options;
  if (!Number.isInteger(status) || status < 200 || status > 599) {
    problems.add('INVALID_ROUTE', where, `@Returns has the status ${status}.`, 'Use a whole number from 200 to 599.');
  }
  if (typeof description !== 'string') {
    problems.add('INVALID_ROUTE', where, 'The description of @Returns is not text.', 'Pass a string.');
  }
  const given: unknown = Array.isArray(type) && type.length === 1 ? type[0] : type;
  const { kind } = leafOf(describeType(type));
  if (kind !== 'schema' && (kind !== 'any' || given === Object)) return true;
  const fix =
    given === undefined
      ? 'It is undefined, which a circular import causes. Move the class to a file of its own.'
      : 'Write @Returns(TheClass) or @Returns([TheClass]), or @Returns(Object) for free-form data.';
  problems.add('UNKNOWN_TYPE', where, '@Returns was not given a class.', fix);
  return false;
}

type Fields = Readonly<Record<string, unknown>>;

const FREE_FORM: Shape = { kind: 'any' };

/** The fields of a class that have no decorator. The compiler defines them on each instance from ES2022 on. */
export function undecoratedFields(type: Class): string[] {
  const { fields, excludeAll } = describeClass(type);
  if (excludeAll) return [];
  return writtenFields(type).filter((key) => !fields.some(({ property }) => property === key));
}

/** Turns the types that one app's routes return into shapes, each class once. */
export class Shapes {
  readonly #byClass = new Map<Class, ObjectShape>();

  constructor(private readonly problems: Problems) {}

  /** With `converts`, a single value is given the declared type. */
  of(type: TypeModel, where: string, freeForm = false, converts = false): Shape {
    switch (type.kind) {
      case 'any':
        return freeForm ? FREE_FORM : { kind: 'scalar', where, typed: false };
      case 'schema':
      case 'dynamic':
        return FREE_FORM;
      case 'array':
      case 'map':
        return {
          kind: type.kind === 'map' ? 'map' : 'list',
          where,
          item: this.of(type.items, where, freeForm, converts),
        };
      case 'union': {
        const variants = type.subTypes.map(({ name, type: variant }) => ({ name, shape: this.#object(variant) }));
        return { kind: 'union', where, property: type.property, variants };
      }
      case 'class':
      case 'parsed': {
        // A decimal, an object id or a class with `parse` is one value, and its insides are not fields.
        const isValue = type.kind === 'parsed' || 'toJSON' in (type.type.prototype as object);
        return isValue && describeClass(type.type).fields.length === 0 ? FREE_FORM : this.#object(type.type);
      }
      default:
        return { kind: 'scalar', where, typed: true, convert: converts ? conversionTo(type, where) : undefined };
    }
  }

  #object(type: Class): ObjectShape {
    const known = this.#byClass.get(type);
    if (known) return known;
    const shape: ObjectShape = { kind: 'object', type, fields: [] };
    this.#byClass.set(type, shape);
    const decorated = describeClass(type).fields.filter(({ output }) => !output.excluded);
    const fields = [
      ...decorated.map((field) => this.#field(type, field)),
      ...undecoratedFields(type).map((property) => {
        const unknown = this.of({ kind: 'any' }, `${type.name}.${property}`);
        return { property, name: property, shape: unknown, read: undefined };
      }),
    ];
    const written = writtenFields(type);
    const position = ({ property }: ShapeField): number => (written.indexOf(property) + 1 || written.length + 1) - 1;
    shape.fields.push(...fields.sort((a, b) => position(a) - position(b)));
    this.#check(shape);
    return shape;
  }

  #field(owner: Class, field: FieldModel): ShapeField {
    const { property, type } = field;
    const where = `${owner.name}.${property}`;
    const leaf = leafOf(type);
    if (field.nested !== undefined && leaf.kind === 'any') {
      const cause = 'It is a nested object in a response, but its class cannot be known.';
      this.problems.add('UNKNOWN_TYPE', where, cause, 'Add @Type(() => TheClass).');
    }
    const freeForm = field.typed || field.rules.some(({ name }) => name === 'isObject' || name === 'isNotEmptyObject');
    let read = reader(owner, field);
    if (leaf.kind === 'any' && !freeForm && field.nested === undefined && mayHoldObject(owner, field)) {
      const cause = 'It is in a response, and the compiler did not record its type. An object in it causes a 500.';
      const fix = 'Add @Type(() => TheClass), or @Type(() => String), Number, Boolean or Date for simple values.';
      this.problems.warn('UNTYPED_FIELD', where, cause, fix);
    }
    // What a @Transform gives is the app's last word.
    const converts = field.typed && field.output.transforms.length === 0;
    if (leaf.kind === 'dynamic') {
      const readWhole = read ?? ((source: Fields): unknown => source[property]);
      read = (source) => {
        const picked = describeType(leaf.pick({}, source));
        return project(this.of(withLeaf(type, picked), where), readWhole(source));
      };
    }
    return { property, name: field.output.name, shape: this.of(type, where, freeForm, converts), read };
  }

  #check({ type, fields }: ObjectShape): void {
    if (fields.length === 0) {
      const fix = 'Give each field that may leave a decorator, such as @Expose() or @IsString().';
      this.problems.add('INVALID_DTO', type.name, 'It is returned, but has no field that can be sent.', fix);
    }
    const twice = fields.find((field, index) => fields.findIndex(({ name }) => name === field.name) < index);
    if (twice) {
      const cause = `Two of its fields are sent as '${twice.name}'.`;
      this.problems.add('INVALID_DTO', type.name, cause, 'Change the name in @Expose.');
    }
  }
}

/** Whether nothing suggests that a field of an unknown type holds only simple values. */
function mayHoldObject(owner: Class, { property, rules, output }: FieldModel): boolean {
  const member = lineage(owner).map((link) => Object.getOwnPropertyDescriptor(link.prototype, property));
  const isComputed = member.some((found) => found !== undefined && found.set === undefined);
  if (isComputed || output.transforms.length > 0) return false;
  if (rules.some(({ name }) => !/^(?:isDefined|isNotEmpty|isArray|array[A-Z]\w+)$/.test(name))) return false;
  // A compiler that records no types at all would have every field warned about.
  if (describeClass(owner).fields.every((field) => reflectedType(owner, field.property) === undefined)) return false;
  const [initial] = [initialValues(owner)?.[property]].flat();
  return initial === undefined || (typeof initial === 'object' && !types.isDate(initial));
}

function reader(owner: Class, { property, output }: FieldModel): ShapeField['read'] {
  const prototype = owner.prototype as object;
  const isComputed = property in prototype;
  if (!isComputed && output.transforms.length === 0) return undefined;
  return (source) => {
    // The class's getter or method also serves a source that is not one of its instances.
    let value: unknown =
      isComputed && !(property in source) ? Reflect.get(prototype, property, source) : source[property];
    if (typeof value === 'function' && isComputed) value = value.call(source);
    if (value === undefined && !output.exposed) return undefined;
    return output.transforms.reduce((current, transform) => transform(current, source), value);
  };
}
