import type * as Protobuf from '@bufbuild/protobuf';
import type * as Reflection from '@bufbuild/protobuf/reflect';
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
import { readMessage, toProtoJson } from './protobuf-values';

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
