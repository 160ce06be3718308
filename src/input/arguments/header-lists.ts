import { describeClass } from '../../validation/model/describe-class';
import type { TypeModel } from '../../validation/model/model';
import { alternatives, hasType, propertiesOf } from '../../validation/schemas/alternatives';
import { jsonSchemaOf } from '../../validation/schemas/standard-schema';

/** The items of a header that is a list. A comma within quotes belongs to its item. */
export function headerItems(value: string): string[] | undefined {
  return value.match(/(?:"[^"]*"|[^,])+/g)?.map((item) => item.trim());
}

/** Wraps a reader of all headers, and splits those that the class or schema takes as lists. */
export function splittingLists<C>(type: TypeModel, read: (ctx: C) => unknown): (ctx: C) => unknown {
  const names = [...new Set(listsOf(type).flatMap((name) => [name, name.toLowerCase()]))];
  if (names.length === 0) return read;
  return (ctx) => {
    const headers = { ...(read(ctx) as Record<string, unknown>) };
    for (const name of names) {
      const value = headers[name];
      if (typeof value === 'string') headers[name] = headerItems(value);
    }
    return headers;
  };
}

/** A list of objects is written as JSON, and a field with a `@Transform` reads its own text. */
function listsOf(type: TypeModel): string[] {
  if (type.kind === 'class') {
    const isPlainList = (of: TypeModel): boolean =>
      of.kind === 'array' && !['class', 'union', 'array'].includes(of.items.kind);
    const { fields } = describeClass(type.type);
    return fields.flatMap(({ type: of, input }) =>
      isPlainList(of) && input.transforms.length === 0 ? input.name : [],
    );
  }
  if (type.kind !== 'schema') return [];
  const root = jsonSchemaOf(type.schema, 'input');
  const properties = alternatives(root).flatMap((option) => Object.entries(propertiesOf(option)));
  return properties.flatMap(([name, schema]) => {
    const options = alternatives(root, [schema]);
    const items = alternatives(
      root,
      options.map((option) => option.items),
    );
    const isList = options.length > 0 && options.every((option) => hasType(option, 'array'));
    return isList && !items.some((item) => hasType(item, 'object') || hasType(item, 'array')) ? name : [];
  });
}
