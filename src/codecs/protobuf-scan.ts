import type { DescField, DescMessage } from '@bufbuild/protobuf';
import type { BinaryReader } from '@bufbuild/protobuf/wire';
import { PayloadTooLargeError } from '../errors/statuses';
import { MAX_DEPTH, tooDeep } from '../input/body/limits';

const [VARINT, BITS_64, SIZED, GROUP, GROUP_END, BITS_32] = [0, 1, 2, 3, 4, 5];
/** By `ScalarType`. Every other scalar, and every enum, is a varint. */
const WIRE_TYPES = new Map<number | undefined, number>([
  ...[1, 6, 16].map((scalar) => [scalar, BITS_64] as const),
  ...[2, 7, 15].map((scalar) => [scalar, BITS_32] as const),
  ...[9, 12].map((scalar) => [scalar, SIZED] as const),
]);
const MIN_BUDGET = 500_000;
const MESSAGE_COST = 4;

/**
 * Walks the wire format and builds nothing. Two bytes can stand for a message with every field at its zero value, so
 * the body's size alone does not bound the memory that decoding takes.
 */
export function scanProtobuf(reader: BinaryReader, schema: DescMessage): void {
  const limit = Math.max(MIN_BUDGET, reader.len);
  let spent = 0;

  function spend(type: DescMessage | undefined): void {
    spent += type ? MESSAGE_COST + type.fields.length : 0;
    if (spent <= limit) return;
    const message = `The body's messages hold more than the limit of ${limit} fields, unset ones included.`;
    throw new PayloadTooLargeError(message, { code: 'TOO_MANY_FIELDS' });
  }

  function sizedEnd(): number {
    const size = reader.uint32();
    if (size > reader.len - reader.pos) throw new Error(`a field declares ${size} bytes, and fewer are left`);
    return reader.pos + size;
  }

  /** With no `end`, it is a group, which ends at a tag. */
  function eachField(end: number | undefined, visit: (number: number, wireType: number) => boolean): void {
    while (end === undefined || reader.pos < end) {
      const [number, wireType] = reader.tag();
      if (end === undefined && wireType.valueOf() === GROUP_END) return;
      if (!visit(number, wireType)) reader.skip(wireType, number);
    }
    if (reader.pos > end) throw new Error('a field runs past the end of its message');
  }

  function message(type: DescMessage, end: number | undefined, depth: number): void {
    if (depth > MAX_DEPTH) throw tooDeep();
    spend(type);
    eachField(end, (number, wireType) => {
      const field = type.fields.find((candidate) => candidate.number === number);
      if (field === undefined) return false;
      if (field.fieldKind !== 'map') return value(field, wireType, depth);
      expect(field, wireType, SIZED);
      spend(field.message);
      eachField(sizedEnd(), (part, partType) => {
        if (part === 1) expect(field, partType, WIRE_TYPES.get(field.mapKey) ?? VARINT);
        return part === 2 && value(field, partType, depth);
      });
      return true;
    });
  }

  function value(field: DescField, wireType: number, depth: number): boolean {
    if (field.message === undefined) {
      const packed = field.fieldKind === 'list' && wireType === SIZED;
      if (!packed) expect(field, wireType, WIRE_TYPES.get(field.scalar) ?? VARINT);
      return false;
    }
    const isGroup = 'delimitedEncoding' in field && field.delimitedEncoding;
    expect(field, wireType, isGroup ? GROUP : SIZED);
    message(field.message, isGroup ? undefined : sizedEnd(), depth + 1);
    return true;
  }

  message(schema, reader.len, 1);
}

function expect(field: DescField, found: number, wanted: number): void {
  if (found !== wanted) throw new Error(`the field ${field.name} has the wire type ${found}, not ${wanted}`);
}
