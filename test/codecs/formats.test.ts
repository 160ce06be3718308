import { create, toBinary } from '@bufbuild/protobuf';
import fc from 'fast-check';
import { StartupError, statusOf } from 'holdfast';
import { msgpack, protobuf, xml } from 'holdfast/codecs';
import { schema } from './schemas';

const hex = (text: string) => Buffer.from(text.replace(/ /g, ''), 'hex');

function refusal(run: () => unknown): string {
  try {
    run();
  } catch (error) {
    return `${statusOf(error)} ${(error as Error).message}`;
  }
  return 'accepted';
}

const key = fc.string().filter((name) => !name.includes('__proto__'));

describe('msgpack()', () => {
  const { decode, encode } = msgpack();

  it('writes the standard encoding, without undefined fields', () => {
    expect(Buffer.from(encode({ a: 1, b: undefined, c: [true, undefined] }))).toEqual(hex('82 a161 01 a163 92 c3 c0'));
  });

  it('carries dates, bytes and 64-bit integers', () => {
    const value = { at: new Date('2024-02-03T04:05:06.789Z'), bytes: Buffer.from([1, 2]), big: 2n ** 60n };
    expect(decode(encode(value) as Buffer)).toEqual(value);
    expect(decode(hex('cf 0000000000000007'))).toBe(7);
  });

  it('reads back whatever JSON can hold', () => {
    const { value } = fc.letrec((tie) => ({
      value: fc.oneof(
        { depthSize: 'small' },
        fc.oneof(fc.constant(null), fc.boolean(), fc.maxSafeInteger(), fc.string({ unit: 'grapheme', size: 'medium' })),
        fc.array(tie('value'), { maxLength: 20 }),
        fc.dictionary(key, tie('value')),
      ),
    }));
    fc.assert(
      fc.property(value, (item) => void expect(decode(encode(item) as Buffer)).toEqual(item)),
      { seed: 1, numRuns: 60 },
    );
  });

  it.each([
    ['an array of four billion', 'dd ffffffff 01', /an array declares 4294967295 entries/],
    ['a map of four billion', 'df ffffffff 01', /a map declares 4294967295 entries/],
    ['a string of 4 GB', 'db ffffffff 61', /declares a size of 4294967295/],
    ['bytes of 4 GB', 'c6 ffffffff 61', /declares a size of 4294967295/],
    ['an extension of 4 GB', 'c9 ffffffff ff', /timestamp has 4, 8 or 12/],
    ['arrays that each declare the rest', 'dc0100'.repeat(60) + '00'.repeat(256), /ends in the middle/],
    ['deep nesting', '91'.repeat(20_000) + '00', /depth limit of 64/],
    ["the library's record extension", 'd4 72 40 91 a161 01', /extension type 114/],
    ['a second value', '01 02', /1 bytes follow/],
    ['the unused byte', 'c1', /never used/],
    ['a string that is not UTF-8', 'a2 4ae9', /not UTF-8/],
    ['an array as a key', '81 90 01', /map key/],
    ['NaN', 'cb 7ff8000000000000', /not a finite number/],
    ['a date out of range', 'c7 0c ff 00000000 7fffffffffffffff', /out of range/],
  ])('refuses %s with a 400 that names the cause', (_, bytes, cause) => {
    const answer = refusal(() => decode(hex(bytes)));
    expect(answer).toMatch(/^400 /);
    expect(answer).toMatch(cause);
  });

  it('accepts 64 levels and no more', () => {
    expect(refusal(() => decode(hex('91'.repeat(64) + '00')))).toBe('accepted');
    expect(refusal(() => decode(hex('91'.repeat(65) + '00')))).toMatch(/^400/);
  });

  it('never lets __proto__ take effect', () => {
    const value = decode(Buffer.concat([hex('81 a9'), Buffer.from('__proto__'), hex('81 a161 01')])) as any;
    expect(value.a).toBeUndefined();
  });

  it('answers any bytes with a value or a 400', () => {
    fc.assert(
      fc.property(fc.uint8Array({ maxLength: 12 }), (bytes) => /^(accepted|400 )/.test(refusal(() => decode(bytes)))),
      { seed: 2, numRuns: 3000 },
    );
  });
});

describe('xml()', () => {
  const codec = xml();
  const decode = (text: string) => codec.decode(Buffer.from(text));
  const encode = (value: unknown) => (codec.encode(value) as string).replace(/^<\?xml.*?\?>/, '');

  it('reads elements and attributes as text fields, and repeats as lists', () => {
    const order = `\ufeff<?xml version="1.0"?>\r\n<!-- <!DOCTYPE is only mentioned -->
      <s:order xmlns:s="urn:shop" id="007">
        <s:note> a &amp;lt; &#233;&#x1F600; <![CDATA[<b>&amp;]]></s:note>
        <line><sku>A</sku></line> <line sku="B"/>
        <price currency="EUR">5</price> <gift xsi:nil="true"/> <empty/>
      </s:order>\n`;
    expect(decode(order)).toEqual({
      id: '007',
      note: ' a &lt; é😀 <b>&amp;',
      line: [{ sku: 'A' }, { sku: 'B' }],
      price: { currency: 'EUR', '#text': '5' },
      gift: null,
      empty: '',
    });
  });

  it('reads an empty root as an object, and <items> as a list', () => {
    expect(decode('<order/>')).toEqual({});
    expect(decode('<items/>')).toEqual([]);
    expect(decode('<items><item><a>1</a></item></items>')).toEqual([{ a: '1' }]);
    expect(decode('<order><item>1</item></order>')).toEqual({ item: '1' });
  });

  it('writes objects, lists, dates and bytes', () => {
    expect(encode({ id: 1, tag: ['a', 'b'], at: new Date(0), raw: Buffer.from('hi'), gone: undefined })).toBe(
      '<response><id>1</id><tag>a</tag><tag>b</tag><at>1970-01-01T00:00:00.000Z</at><raw>aGk=</raw></response>',
    );
    expect(encode([1, [2]])).toBe('<items><item>1</item><item><item>2</item></item></items>');
    expect(xml({ root: 'order' }).encode({ a: '\0' })).toContain('<order><a>\ufffd</a></order>');
  });

  it('keeps any key and any value as text', () => {
    const text = fc.string({ unit: fc.constantFrom(...'<>&"\' \t\r\n/!?-[]:;#=aé😀', ']]>', '&amp;', 'entry') });
    fc.assert(
      fc.property(fc.dictionary(text, fc.option(text)), (value) => void expect(decode(encode(value))).toEqual(value)),
      { seed: 3, numRuns: 300 },
    );
  });

  it.each([
    ['an internal entity', '<!DOCTYPE a [<!ENTITY x "y"><!ENTITY z "&x;&x;">]><a>&z;</a>', /DOCTYPE/],
    ['an external entity', '<!DOCTYPE a [<!ENTITY x SYSTEM "notes.txt">]><a>&x;</a>', /DOCTYPE/],
    ['a DOCTYPE inside the root', '<a><!DOCTYPE a [<!ENTITY x "y">]></a>', /DOCTYPE/],
    ['an entity of HTML', '<a><b>&nbsp;</b></a>', /'&nbsp;' is not a predefined entity/],
    ['a bare ampersand', '<a b="x & y"/>', /'&' is not/],
    ['a reference to NUL', '<a><b>&#0;</b></a>', /'&#0;'/],
    ['deep nesting', '<a>'.repeat(20_000), /depth limit of 64/],
    ['a huge tag', `<a${' '.repeat(500_000)}b="1"/>`, /limit of 16384/],
    ['mismatched tags', '<a><b></a></b>', /closing tag/],
    ['a cut document', '<a><b>1</b>', /Unclosed/],
    ['an open comment', '<a><!-- </a>', /comment is not closed/],
    ['two roots', '<a/><b/>', /one root/],
    ['text after the root', '<a/>tail', /one root/],
    ['JSON', '{"a":1}', /not expected/],
    ['__proto__', '<a><__proto__><b>1</b></__proto__></a>', /__proto__/],
  ])('refuses %s with a 400 that names the cause', (_, text, cause) => {
    const answer = refusal(() => decode(text));
    expect(answer).toMatch(/^400 /);
    expect(answer).toMatch(cause);
  });

  it('accepts 64 levels and no more', () => {
    const nested = (levels: number) => '<a>'.repeat(levels) + '</a>'.repeat(levels);
    expect(refusal(() => decode(nested(64)))).toBe('accepted');
    expect(refusal(() => decode(nested(65)))).toMatch(/^400/);
  });

  it('answers any markup with a value or a 400', () => {
    const pieces = ['<a>', '</a>', '<a/>', '<a b="', '"', '<', '>', '&', '<!--', '-->', '<![CDATA[', ']]>', '<?', '?>'];
    const markup = fc.string({ unit: fc.constantFrom(...pieces, 'x', ' ', '/', ':@', '<toString/>'), maxLength: 7 });
    fc.assert(
      fc.property(markup, (text) =>
        [text, `<r>${text}</r>`].every((body) => /^(accepted|400 )/.test(refusal(() => decode(body)))),
      ),
      { seed: 4, numRuns: 2000 },
    );
  });

  it('refuses bad options', () => {
    expect(() => xml({ rot: 'a' } as never)).toThrow(/INVALID_OPTION.*\n.*'root'/);
    expect(() => xml({ root: 'a b' })).toThrow(StartupError);
  });
});

describe('protobuf()', () => {
  const Order = schema('Order');
  const codec = protobuf({ request: Order, response: Order });
  const roundTrip = (value: unknown) => codec.decode!(codec.encode!(value) as Uint8Array);

  it('writes the standard encoding, and only the fields of the schema', () => {
    const bytes = protobuf({ response: schema('Line') }).encode!({ sku: 'A', quantity: 150, cost: 1 });
    expect(Buffer.from(bytes)).toEqual(hex('0a 01 41 10 9601'));
  });

  it('reads and writes the object that JSON would carry', () => {
    const placedAt = new Date('2024-02-03T04:05:06.789Z');
    const order = { id: 7, lines: [{ sku: 'A', quantity: 0 }], placedAt, state: 1, iban: 'X', stock: { A: 2 } };
    expect(roundTrip(order)).toEqual(order);
    expect(roundTrip({ id: 2n ** 60n, state: 'PAID', placedAt: null })).toEqual({
      id: 2n ** 60n,
      lines: [],
      state: 1,
      stock: {},
    });
  });

  it.each(['Scalars', 'Lists'])('carries every scalar type in %s', (name) => {
    const type = schema(name);
    const { decode, encode } = protobuf({ request: type, response: type });
    const special: Record<string, unknown> = { bool: true, string: 'é', bytes: Uint8Array.of(1) };
    const entries = type.fields.map(({ localName }) => [localName, special[localName] ?? 3] as const);
    const value = Object.fromEntries(entries.map(([key, item]) => [key, name === 'Lists' ? [item, item] : item]));
    expect(decode!(encode!(value) as Uint8Array)).toEqual(value);
  });

  it('writes a message of the library as it is', () => {
    const message = create(Order, { id: 5n, payment: { case: 'card', value: 'visa' } });
    expect(codec.encode!(message)).toEqual(toBinary(Order, message));
  });

  it('throws, naming the field, for a response that does not fit', () => {
    expect(() => codec.encode!({ lines: [{ quantity: 'many' }] })).toThrow(/shop\.Line\.quantity/);
    expect(() => codec.encode!([])).toThrow(/shop\.Order/);
  });

  it('refuses a size that is only declared, and deep nesting', () => {
    expect(refusal(() => codec.decode!(hex('2a ffffffff07 41')))).toMatch(/^400 .*shop\.Order/);
    const tree = protobuf({ request: schema('Tree'), response: schema('Tree') });
    const nested = (levels: number): object => (levels === 1 ? {} : { child: nested(levels - 1) });
    expect(tree.decode!(tree.encode!(nested(64)) as Uint8Array)).toEqual(nested(64));
    expect(refusal(() => tree.decode!(tree.encode!(nested(65)) as Uint8Array))).toMatch(/^400 .*depth limit of 64/);
  });

  it('refuses a small body that stands for a huge value', () => {
    const emptyLines = (count: number) => Buffer.alloc(2 * count, hex('1200'));
    expect(codec.decode!(emptyLines(1000))).toHaveProperty('lines.length', 1000);
    expect(refusal(() => codec.decode!(emptyLines(200_000)))).toMatch(/^413 .*limit of 500000 fields/);
  });

  it('skips unknown fields, and refuses a known one of another wire type', () => {
    expect(codec.decode!(hex('7a 01 41 08 07'))).toHaveProperty('id', 7);
    expect(refusal(() => codec.decode!(hex('0a 01 41')))).toMatch(/^400 .*field id has the wire type 2/);
  });

  it('answers any bytes with a value or a 400', () => {
    fc.assert(
      fc.property(fc.uint8Array({ max: 70 }), (bytes) => /^(accepted|400 )/.test(refusal(() => codec.decode!(bytes)))),
      { seed: 5, numRuns: 1000 },
    );
  });

  it('refuses bad options', () => {
    expect(() => protobuf({})).toThrow(/no request and no response/);
    expect(() => protobuf({ request: undefined })).toThrow(/'request' is not a message schema/);
    expect(() => protobuf({ respons: Order } as never)).toThrow(/Did you mean 'response'/);
  });
});
