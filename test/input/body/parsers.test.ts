import { readdirSync } from 'node:fs';
import fc from 'fast-check';
import { HttpError, type Upload } from 'holdfast';
import { decodeBase62 } from '../../../src/input/arguments/encoded';
import { decodeText } from '../../../src/input/body/charset';
import { nestFields } from '../../../src/input/body/fields';
import { parseHeaderValue } from '../../../src/input/body/content-headers';
import { parseJson } from '../../../src/input/body/json';
import { MultipartReader } from '../../../src/input/body/multipart';
import { parseUrlEncoded } from '../../../src/input/body/url-encoded';
import { base62, useScratchTemp } from './support';

const seeded = { seed: 62, numRuns: 400 };
const unicode = fc.string({ unit: 'binary' }).filter((text) => !/^[\0\uFEFF\uFFFE]/.test(text));
const bytes = fc.uint8Array({ maxLength: 60 }).map((array) => Buffer.from(array));
const madeOf = (...pieces: string[]) => fc.string({ unit: fc.constantFrom(...pieces), maxLength: 40, size: 'max' });
const temp = useScratchTemp();

async function worksOrRefuses(work: () => unknown): Promise<void> {
  try {
    await work();
  } catch (error) {
    if (!(error instanceof HttpError) || error.status >= 500) throw error;
  }
}

describe('base62', () => {
  it('reads known values', () => {
    expect(decodeBase62('T8dgcjRGkZ3aysdN')?.toString()).toBe('Hello World!');
    expect(decodeBase62('0047')).toEqual(Buffer.of(0, 0, 255));
  });

  it('gives back any bytes, leading zeros included', () => {
    fc.assert(
      fc.property(fc.nat(3), bytes, (zeros, rest) => {
        const value = Buffer.concat([Buffer.alloc(zeros), rest]);
        expect(decodeBase62(base62(value))).toEqual(value);
      }),
      seeded,
    );
  });

  it('accepts only text that its result encodes to', () => {
    fc.assert(
      fc.property(fc.oneof(unicode, madeOf('0', '9', 'A', 'z', '-', '\n')), (text) => {
        const decoded = decodeBase62(text);
        expect(decoded && base62(decoded)).toBe(/[^0-9a-zA-Z]/.test(text) ? undefined : text);
      }),
      seeded,
    );
  });
});

describe('charsets', () => {
  const utf32 = (text: string) => Buffer.from(Uint32Array.from([...text], (char) => char.codePointAt(0)!).buffer);
  const encoders: [string, (text: string) => Buffer][] = [
    ['utf-8', (text) => Buffer.from(text)],
    ['utf-16le', (text) => Buffer.from(text, 'utf16le')],
    ['utf-16be', (text) => Buffer.from(text, 'utf16le').swap16()],
    ['utf-32le', utf32],
    ['utf-32be', (text) => utf32(text).swap32()],
  ];

  it.each(encoders)('reads any %s text by its label, and by its mark whatever the label', (label, encode) => {
    fc.assert(
      fc.property(unicode, (text) => {
        expect(decodeText(encode(`a${text}`), label.toUpperCase())).toBe(`a${text}`);
        expect(decodeText(encode(`\uFEFF${text}`), 'iso-8859-1')).toBe(text);
      }),
      seeded,
    );
  });

  it.each(encoders)('either refuses bytes as %s or loses none of them', (label, encode) => {
    const unmarked = bytes.map((rest) => Buffer.concat([encode('a'), rest]));
    return fc.assert(
      fc.asyncProperty(unmarked, (input) =>
        worksOrRefuses(() => expect(encode(decodeText(input, label))).toEqual(input)),
      ),
      seeded,
    );
  });

  it('answers any label and bytes with text or a 4xx', () => {
    const label = fc.oneof(fc.constantFrom('shift_jis', 'gbk', 'utf-16', 'utf-32', 'ascii', 'replacement'), unicode);
    return fc.assert(
      fc.asyncProperty(bytes, label, (input, charset) => worksOrRefuses(() => decodeText(input, charset))),
      seeded,
    );
  });

  it('reads the characters that windows-1252 adds to Latin-1', () => {
    expect(decodeText(Buffer.of(0x80, 0x93, 0xe9, 0x94), 'windows-1252')).toBe('€“é”');
  });
});

describe('JSON', () => {
  it('agrees with JSON.parse up to a depth of 64, whatever brackets its strings hold', () => {
    fc.assert(
      fc.property(madeOf('[', '{', ']', '"', '\\'), fc.integer({ min: 60, max: 68 }), (text, depth) => {
        let value: unknown = text;
        for (let level = 0; level < depth; level++) value = level % 2 ? [text, value] : { [text]: value };
        if (depth > 64) expect(() => parseJson(JSON.stringify(value))).toThrow('depth limit of 64');
        else expect(parseJson(JSON.stringify(value))).toEqual(value);
      }),
      { ...seeded, numRuns: 100 },
    );
  });

  it('drops __proto__ however its letters are escaped', () => {
    fc.assert(
      fc.property(fc.array(fc.boolean(), { minLength: 9, maxLength: 9 }), (escapes) => {
        const key = [...'__proto__'].map((char, at) =>
          escapes[at] ? `\\u00${char.charCodeAt(0).toString(16)}` : char,
        );
        expect(JSON.stringify(parseJson(`[{"${key.join('')}":{"admin":true},"a":1}]`))).toBe('[{"a":1}]');
      }),
      seeded,
    );
  });

  it('answers broken text with a 400, also where brackets do not pair up', async () => {
    const broken = madeOf('[', ']', '{', '}', '"a"', ':', ',', '1', '\\', '"', '/*');
    await fc.assert(
      fc.asyncProperty(broken, (text) => worksOrRefuses(() => parseJson(text))),
      seeded,
    );
    expect(() => parseJson(']'.repeat(50_000) + '['.repeat(50_000))).toThrow('line 1, column 1');
  });
});

describe('URL-encoded forms', () => {
  it('reads what URLSearchParams writes', () => {
    fc.assert(
      fc.property(fc.array(fc.tuple(unicode, unicode)), (pairs) => {
        expect(parseUrlEncoded(Buffer.from(new URLSearchParams(pairs).toString()), undefined)).toEqual(pairs);
      }),
      seeded,
    );
  });

  it('reads sloppy text as URLSearchParams does, or refuses it where that would replace bytes', () => {
    fc.assert(
      fc.property(madeOf('a', '=', '&', '+', '%', '%2', '%41', '%C3%A9', '%e9'), (text) => {
        const expected = [...new URLSearchParams(text)];
        const parse = () => parseUrlEncoded(Buffer.from(text), undefined);
        if (expected.join().includes('\uFFFD')) expect(parse).toThrow('not valid UTF-8');
        else expect(parse()).toEqual(expected);
      }),
      seeded,
    );
  });

  it('nests any names without touching a prototype', async () => {
    const name = madeOf('a', '[', ']', '[]', '[0]', '[a]', '__proto__', '[__proto__]', 'constructor', '[prototype]');
    const short = fc.tuple(name, fc.nat(30)).map(([text, length]) => [text.slice(0, length), 'x'] as const);
    await fc.assert(
      fc.asyncProperty(fc.array(short), (fields) =>
        worksOrRefuses(() => expect(JSON.stringify(nestFields(fields))).not.toContain('"__proto__"')),
      ),
      seeded,
    );
    expect(Object.keys(Object.prototype)).toEqual([]);
  });
});

describe('header parameters', () => {
  it('gets through a quote that is never closed, and takes a last backslash as itself', () => {
    expect(parseHeaderValue(`a; b="${'\\'.repeat(8000)}`).parameters.get('b')).toHaveLength(8001);
    expect(parseHeaderValue('a; b="c\\"').parameters.get('b')).toBe('c\\');
  });

  it('reads any quoted value', () => {
    fc.assert(
      fc.property(madeOf('a', ';', '=', '"', '\\', ' ', 'name'), (value) => {
        const { parameters } = parseHeaderValue(`form-data; NAME="${value.replace(/["\\]/g, '\\$&')}" ; b = c`);
        expect(Object.fromEntries(parameters)).toEqual({ name: value, b: 'c' });
      }),
      seeded,
    );
  });
});

describe('multipart forms', () => {
  const content = madeOf('a', 'é', '\r', '\n', '\r\n', '-', '\r\n--', '\r\n--edg', '\r\n\r\n');
  const parts = fc.array(fc.record({ file: fc.boolean(), content }), { maxLength: 5 });
  const sizes = fc.array(fc.integer({ min: 1, max: 90 }), { minLength: 1 });
  const encode = (list: { file: boolean; content: string }[]) =>
    list
      .map(({ file, content }, at) => {
        const disposition = `Content-Disposition: form-data; name="f${at}"${file ? '; filename="x"' : ''}`;
        return `--edge\r\n${disposition}\r\n\r\n${content}\r\n`;
      })
      .join('') + '--edge--\r\n';

  async function read(body: Buffer, steps: number[]) {
    const reader = new MultipartReader(new Map([['boundary', 'edge']]));
    try {
      for (let at = 0, turn = 0; at < body.length; turn++) {
        await reader.write(body.subarray(at, (at += steps[turn % steps.length]!)));
        if (turn % 7 === 0) await new Promise(setImmediate);
      }
      const fields = (await reader.end()) ?? [];
      return await Promise.all(
        fields.map(async ([, value]) =>
          typeof value === 'string'
            ? { file: false, content: value }
            : { file: true, content: (await (value as Upload).buffer()).toString() },
        ),
      );
    } finally {
      await reader.release();
    }
  }

  it('reads the same parts wherever the chunks are cut', () =>
    fc.assert(
      fc.asyncProperty(parts, sizes, async (list, steps) => {
        expect(await read(Buffer.from(encode(list)), steps)).toEqual(list);
      }),
      seeded,
    ));

  it('refuses a form that is cut short anywhere', () =>
    fc.assert(
      fc.asyncProperty(parts, sizes, fc.nat(), async (list, steps, cut) => {
        const body = Buffer.from(encode(list));
        await expect(read(body.subarray(0, 1 + (cut % (body.length - 3))), steps)).rejects.toMatchObject({
          status: 400,
        });
      }),
      seeded,
    ));

  it('answers a jumble of delimiters and headers with fields or a 4xx, and never hangs', async () => {
    const head = 'Content-Disposition: form-data; name="a"';
    const jumble = madeOf(
      '--edge',
      '\r\n--edge\r\n',
      '\r\n--edge--',
      '\r\n',
      '\r\n\r\n',
      '-',
      head,
      `${head}\r\n\r\n`,
      'x',
    );
    await fc.assert(
      fc.asyncProperty(jumble, sizes, (text, steps) => worksOrRefuses(() => read(Buffer.from(text), steps))),
      { ...seeded, numRuns: 1000 },
    );
    expect(readdirSync(temp.path)).toEqual([]);
  });
});
