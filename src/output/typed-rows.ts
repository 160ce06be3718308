// A plain object in a field with `@Type(() => User)` stands for a `User`, as it does for class-transformer.
import { types } from 'node:util';
import type { Class } from '../modules/annotation';
import { describeClass } from '../validation/model/describe-class';
import { leafOf, type FieldModel, type TypeModel } from '../validation/model/model';

/** Whether a class that the field's `@Type` leads to, at any depth, may hide or mask a field. */
export function mayHide({ typed, type }: FieldModel, seen = new Set<Class>()): boolean {
  const leaf = leafOf(type);
  if (!typed || leaf.kind === 'dynamic') return typed;
  const classes = leaf.kind === 'union' ? leaf.subTypes : leaf.kind === 'class' ? [leaf] : [];
  return classes.some(({ type: one }) => {
    if (typeof one !== 'function' || seen.has(one)) return false;
    seen.add(one);
    const { fields, excludeAll } = describeClass(one);
    return (
      excludeAll ||
      fields.some((field) => field.output.excluded || field.output.transforms.length > 0 || mayHide(field, seen))
    );
  });
}

/** Gives a function that passes each plain object in the field's value through `guard`, with its class. */
export function guardingRows(
  { type }: FieldModel,
  guard: (row: object, type: Class) => object,
): (value: unknown, owner: object) => unknown {
  const visit = (value: unknown, model: TypeModel, owner: object): unknown => {
    if (typeof value !== 'object' || value === null) return value;
    const inside = (item: unknown): unknown => visit(item, 'items' in model ? model.items : model, owner);
    if (Array.isArray(value) || types.isSet(value)) return Array.from(value, inside);
    if (types.isMap(value)) return new Map([...value].map(([key, item]) => [key, inside(item)]));
    if (!isRow(value)) return value;
    if (model.kind === 'map')
      return Object.fromEntries(Object.entries(value).map(([key, item]) => [key, inside(item)]));
    const chosen = classOf(leafOf(model), value, owner);
    return typeof chosen === 'function' ? guard(value, chosen as Class) : value;
  };
  return (value, owner) => visit(value, type, owner);
}

/** An instance has a class of its own, and what has methods is for the code that sends it to judge. */
function isRow(value: object): boolean {
  const prototype = Object.getPrototypeOf(value) as object | null;
  return (prototype === null || Object.getPrototypeOf(prototype) === null) && !('toJSON' in value || 'then' in value);
}

function classOf(leaf: TypeModel, row: object, owner: object): unknown {
  if (leaf.kind === 'class') return leaf.type;
  if (leaf.kind === 'union') return leaf.subTypes.find(({ name }) => name === Reflect.get(row, leaf.property))?.type;
  try {
    return leaf.kind === 'dynamic' ? leaf.pick(owner, owner) : undefined;
  } catch {
    // It was written for input, and names no class here.
    return undefined;
  }
}
