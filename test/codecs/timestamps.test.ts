import { create, toBinary } from '@bufbuild/protobuf';
import { msgpack, protobuf } from 'holdfast/codecs';
import { schema } from './schemas';

function timestamp(size: 8 | 12, seconds: bigint, nanos: number): Buffer {
  const data = Buffer.alloc(size);
  if (size === 8) data.writeBigUInt64BE((BigInt(nanos) << 34n) | seconds);
  else data.writeBigInt64BE(seconds, data.writeUInt32BE(nanos));
  return Buffer.concat([Buffer.from(size === 8 ? 'd7ff' : 'c70cff', 'hex'), data]);
}

it.each([
  '2024-12-31T23:59:59.999Z',
  '2400-01-01T23:59:59.999Z',
  '1969-12-31T23:59:59.999Z',
  '1900-01-01T00:00:00.000Z',
  '9999-12-31T23:59:59.999Z',
])('the last nanosecond of %s is read as that millisecond', (text) => {
  const date = new Date(text);
  const [seconds, nanos] = [BigInt(Math.floor(date.getTime() / 1000)), date.getUTCMilliseconds() * 1e6 + 999_999];
  for (const size of seconds >= 0n && seconds < 2n ** 34n ? ([8, 12] as const) : ([12] as const)) {
    const bytes = timestamp(size, seconds, nanos);
    expect(msgpack().decode(bytes)).toEqual(date);
    expect(bytes).toEqual(timestamp(size, seconds, nanos));
  }
  expect(msgpack().decode(msgpack().encode(date) as Uint8Array)).toEqual(date);

  const order = schema('Order');
  const bytes = toBinary(order, create(order, { placedAt: { seconds, nanos } }));
  expect(protobuf({ request: order }).decode!(bytes)).toMatchObject({ placedAt: date });
});

it.each([8, 12] as const)('a MessagePack timestamp of %i bytes cannot hold a second of nanoseconds', (size) => {
  expect(() => msgpack().decode(timestamp(size, 0n, 1e9))).toThrow(/nanoseconds/);
});
