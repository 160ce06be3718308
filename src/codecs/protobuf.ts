import { types } from 'node:util';
import type * as Protobuf from '@bufbuild/protobuf';
import type { DescField, DescMessage, JsonValue } from '@bufbuild/protobuf';
import type * as Reflection from '@bufbuild/protobuf/reflect';
import type { ReflectMessage } from '@bufbuild/protobuf/reflect';
import type * as Wire from '@bufbuild/protobuf/wire';
import { HttpError } from '../errors/http-error';
import { loadPeer } from '../errors/optional-peer';
import { Problems } from '../errors/problems';
import { messageOf } from '../errors/status-of';
import { unknownKeys } from '../errors/suggestions';
import { tooDeep } from '../input/body/limits';
import type { Codec } from '../pipeline/settings';
import { malformed } from './malformed';
import { scanProtobuf } from './protobuf-scan';

/** A message schema of `@bufbuild/protobuf`, such as the `OrderSchema` that `protoc-gen-es` writes. */
interface MessageSchema {
  readonly kind: 'message';
  readonly typeName: string;
}

export interface ProtobufOptions {
  /** Without it, the codec reads no bodies. */
  readonly request?: MessageSchema;
  /** Without it, the codec writes no responses. */
  readonly response?: MessageSchema;
}

/**
 * Reads and writes Protocol Buffers as plain objects. Needs the package `@bufbuild/protobuf`.
 *
 * @example
 * \@UseCodecs(protobuf({ request: NewOrderSchema, response: OrderSchema }), json())
 */
export function protobuf(options: ProtobufOptions): Codec {
  check({ ...options });
  const library = loadPeer('@bufbuild/protobuf', 'protobuf()') as typeof Protobuf;
  const { request, response } = options as Partial<Record<'request' | 'response', Protobuf.DescMessage>>;
  return {
    mediaTypes: ['application/x-protobuf', 'application/protobuf'],
    ...(request && { decode: decoder(library, request) }),
    ...(response && {
      encode: (value) => library.toBinary(response, library.fromJson(response, toProtoJson(library, response, value))),
    }),
  };
}

function decoder(library: typeof Protobuf, schema: Protobuf.DescMessage): (bytes: Uint8Array) => unknown {
  const { reflect } = loadPeer('@bufbuild/protobuf/reflect', 'protobuf()') as typeof Reflection;
  const { BinaryReader } = loadPeer('@bufbuild/protobuf/wire', 'protobuf()') as typeof Wire;
  return (bytes) => {
    try {
      scanProtobuf(new BinaryReader(bytes), schema);
      const message = library.fromBinary(schema, bytes, { readUnknownFields: false });
      return readMessage(library, reflect(schema, message));
    } catch (cause) {
      if (cause instanceof HttpError) throw cause;
      const reason = messageOf(cause) ?? 'it cannot be read';
      if (/recursion depth|call stack/.test(reason)) throw tooDeep();
      throw malformed(`Protocol Buffers for ${schema.typeName}`, reason, cause);
    }
  };
}

function check(options: Readonly<Record<string, unknown>>): void {
  const problems = new Problems();
  const fix = 'Pass the schema that protoc-gen-es wrote, such as { request: OrderSchema }.';
  problems.addAll(unknownKeys('INVALID_OPTION', 'protobuf()', options, ['request', 'response']));
  const given = ['request', 'response'].filter((key) => key in options);
  if (given.length === 0) problems.add('INVALID_OPTION', 'protobuf()', 'It has no request and no response.', fix);
  for (const key of given) {
    if ((options[key] as Partial<MessageSchema> | null | undefined)?.kind === 'message') continue;
    problems.add('INVALID_OPTION', 'protobuf()', `'${key}' is not a message schema.`, fix);
  }
  problems.throwIfAny();
}

type Library = typeof Protobuf;
type Fields = Readonly<Record<string, unknown>>;

/** `FeatureSet.FieldPresence.IMPLICIT`: the wire cannot tell the zero value from an absent field. */
const IMPLICIT_PRESENCE: number = 2;

/** A message as the plain object that a JSON body would be, so that one DTO serves both. */
function readMessage(library: Library, message: ReflectMessage): unknown {
  if (isWellKnown(message.desc)) {
    const json = library.toJson(message.desc, message.message);
    return message.desc.name === 'Timestamp' ? new Date(json as string) : json;
  }
  const plain: Record<string, unknown> = {};
  for (const field of message.fields) {
    const isCollection = field.fieldKind === 'list' || field.fieldKind === 'map';
    const presence: number = field.presence;
    if (!isCollection && presence !== IMPLICIT_PRESENCE && !message.isSet(field)) continue;
    const read = (value: unknown): unknown =>
      field.message ? readMessage(library, value as ReflectMessage) : narrow(value);
    if (field.fieldKind === 'list') plain[field.localName] = Array.from(message.get(field), read);
    else if (field.fieldKind === 'map') {
      const entries = Array.from(message.get(field), ([key, value]) => [String(key), read(value)] as const);
      plain[field.localName] = Object.fromEntries(entries.filter(([key]) => key !== '__proto__'));
    } else plain[field.localName] = read(message.get(field));
  }
  return plain;
}

/** A plain object or a message, in Protocol Buffers' JSON form, from which the library checks every field's type. */
function toProtoJson(library: Library, schema: DescMessage, value: unknown): JsonValue {
  if (library.isMessage(value, schema)) return library.toJson(schema, value);
  if (isWellKnown(schema) || typeof value !== 'object' || value === null || Array.isArray(value)) return scalar(value);
  const json: Record<string, JsonValue> = {};
  for (const field of schema.fields) {
    const found = fieldValue(field, value as Fields);
    if (found === undefined || found === null) continue;
    const write = (item: unknown): JsonValue =>
      field.message ? toProtoJson(library, field.message, item) : scalar(item);
    if (field.fieldKind === 'list' && (Array.isArray(found) || types.isSet(found))) {
      json[field.name] = Array.from(found, write);
    } else if (field.fieldKind === 'map' && typeof found === 'object') {
      const entries = types.isMap(found) ? [...found] : Object.entries(found);
      json[field.name] = Object.fromEntries(entries.map(([key, item]) => [String(key), write(item)]));
    } else json[field.name] = write(found);
  }
  return json;
}

function fieldValue(field: DescField, source: Fields): unknown {
  const chosen = field.oneof && (source[field.oneof.localName] as Fields | null | undefined);
  if (chosen?.case === field.localName) return chosen.value;
  return source[field.localName] ?? source[field.jsonName] ?? source[field.name];
}

function isWellKnown(schema: DescMessage): boolean {
  return schema.typeName.startsWith('google.protobuf.');
}

function narrow(value: unknown): unknown {
  return typeof value === 'bigint' && Number.isSafeInteger(Number(value)) ? Number(value) : value;
}

function scalar(value: unknown): JsonValue {
  if (typeof value === 'bigint' || (typeof value === 'number' && !Number.isFinite(value))) return String(value);
  if (types.isDate(value)) return value.toISOString();
  if (types.isUint8Array(value)) return Buffer.from(value).toString('base64');
  return value as JsonValue;
}
