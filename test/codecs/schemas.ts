import { create, createFileRegistry, type DescMessage } from '@bufbuild/protobuf';
import {
  FieldDescriptorProto_Label as Label,
  FieldDescriptorProto_Type as Type,
  FileDescriptorProtoSchema,
  file_google_protobuf_timestamp,
} from '@bufbuild/protobuf/wkt';

const field = (number: number, name: string, type: Type, more: object = {}) => ({
  number,
  name,
  jsonName: name.replace(/_(\w)/g, (_, letter) => letter.toUpperCase()),
  type,
  label: Label.OPTIONAL,
  ...more,
});

const SCALARS: Type[] = [1, 2, 3, 4, 5, 6, 7, 8, 9, 12, 13, 15, 16, 17, 18];

const file = create(FileDescriptorProtoSchema, {
  name: 'shop.proto',
  package: 'shop',
  syntax: 'proto3',
  dependency: ['google/protobuf/timestamp.proto'],
  enumType: [{ name: 'State', value: ['OPEN', 'PAID'].map((name, number) => ({ name, number })) }],
  messageType: [
    { name: 'Line', field: [field(1, 'sku', Type.STRING), field(2, 'quantity', Type.INT32)] },
    { name: 'User', field: [field(1, 'name', Type.STRING), field(2, 'password', Type.STRING)] },
    { name: 'Team', field: [field(1, 'members', Type.MESSAGE, { typeName: '.shop.User', label: Label.REPEATED })] },
    { name: 'Scalars', field: SCALARS.map((type) => field(type, Type[type]!.toLowerCase(), type)) },
    {
      name: 'Lists',
      field: SCALARS.map((type) => field(type, Type[type]!.toLowerCase(), type, { label: Label.REPEATED })),
    },
    { name: 'Tree', field: [field(1, 'child', Type.MESSAGE, { typeName: '.shop.Tree' })] },
    {
      name: 'Order',
      oneofDecl: [{ name: 'payment' }],
      nestedType: [
        {
          name: 'StockEntry',
          options: { mapEntry: true },
          field: [field(1, 'key', Type.STRING), field(2, 'value', Type.INT32)],
        },
      ],
      field: [
        field(1, 'id', Type.INT64),
        field(2, 'lines', Type.MESSAGE, { typeName: '.shop.Line', label: Label.REPEATED }),
        field(3, 'placed_at', Type.MESSAGE, { typeName: '.google.protobuf.Timestamp' }),
        field(4, 'state', Type.ENUM, { typeName: '.shop.State' }),
        field(5, 'card', Type.STRING, { oneofIndex: 0 }),
        field(6, 'iban', Type.STRING, { oneofIndex: 0 }),
        field(7, 'stock', Type.MESSAGE, { typeName: '.shop.Order.StockEntry', label: Label.REPEATED }),
      ],
    },
  ],
});

const registry = createFileRegistry(file, () => file_google_protobuf_timestamp);

export const schema = (name: string): DescMessage => registry.getMessage(`shop.${name}`)!;
