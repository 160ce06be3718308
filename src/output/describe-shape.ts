import type { Problems } from '../errors/problems';
import type { Class } from '../modules/annotation';
import { writtenFields } from '../validation/mapped-types';
import { describeClass } from '../validation/model/describe-class';
import { describeType } from '../validation/model/describe-type';
import { leafOf, type FieldModel, type TypeModel } from '../validation/model/model';
import { project, type ObjectShape, type Shape, type ShapeField } from './shape';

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

  of(type: TypeModel, where: string, freeForm = false): Shape {
    switch (type.kind) {
      case 'any':
        return freeForm ? FREE_FORM : { kind: 'scalar', where, typed: false };
      case 'schema':
      case 'dynamic':
        return FREE_FORM;
      case 'array':
      case 'map':
        return { kind: type.kind === 'map' ? 'map' : 'list', where, item: this.of(type.items, where, freeForm) };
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
        return { kind: 'scalar', where, typed: true };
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
    if (leaf.kind === 'dynamic') {
      const readWhole = read ?? ((source: Fields): unknown => source[property]);
      read = (source) => {
        const picked = describeType(leaf.pick({}, source));
        return project(this.of(withLeaf(type, picked), where), readWhole(source));
      };
    }
    return { property, name: field.output.name, shape: this.of(type, where, freeForm), read };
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

function withLeaf(type: TypeModel, leaf: TypeModel): TypeModel {
  return type.kind === 'array' || type.kind === 'map' ? { ...type, items: withLeaf(type.items, leaf) } : leaf;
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
