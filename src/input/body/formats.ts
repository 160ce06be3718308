import { HttpError } from '../../errors/http-error';
import { UnsupportedMediaTypeError } from '../../errors/statuses';
import type { Codec } from '../../pipeline/settings';
import { byteOrderMark, decodeText } from './charset';
import { parseHeaderValue } from './content-headers';
import { nestFields } from './fields';
import { parseJson } from './json';
import { malformed, quote, sanitize } from './limits';
import { parseUrlEncoded } from './url-encoded';

/** How the bytes of one media type become a value. */
export interface Format {
  /** Whether its values are text, to be converted by type. */
  readonly text: boolean;
  decode(bytes: Buffer, charset: string | undefined, what?: string): unknown;
}

/** What a route's arguments want of a body, beyond its codecs. */
export interface BodyNeeds {
  /** `'only'` when no argument reads anything but files. */
  readonly uploads?: boolean | 'only';
  /** The whole body is taken as one string. */
  readonly string?: boolean;
  /** The bytes are taken as they came, so a multipart form cannot be parsed as it streams in. */
  readonly bytes?: boolean;
}

export interface Choice {
  /** Absent when the route does not accept the type. */
  readonly format: Format | 'multipart' | undefined;
  readonly charset: string | undefined;
  readonly parameters: ReadonlyMap<string, string>;
}

export const MULTIPART = 'multipart/form-data';
const TEXT: Format = { text: true, decode: decodeText };
const FORM: Format = { text: true, decode: (bytes, charset) => nestFields(parseUrlEncoded(bytes, charset)) };
export const JSON_FORMAT: Format = {
  text: false,
  decode: (bytes, charset, what) => parseJson(decodeText(bytes, charset, what), what),
};

const WRITTEN_AS_TEXT = /^text\/|[/+](?:json|xml|yaml)$/;
const XML_ENCODING = /^<\?xml\s[^>]*?encoding\s*=\s*["']([\w.:-]+)["']/;

/** A codec's `decode`, with the guarantees of the built-in formats: text comes as UTF-8, and results are sanitized. */
export function formatOf(codec: Codec): Format {
  const isText = codec.textual === true || codec.mediaTypes.some((type) => WRITTEN_AS_TEXT.test(type));
  return {
    text: codec.textual === true,
    decode(bytes, charset, what = 'The body') {
      const input = isText ? asUtf8(bytes, charset, what) : bytes;
      try {
        return sanitize(codec.decode?.(input));
      } catch (cause) {
        throw cause instanceof HttpError
          ? cause
          : malformed(`${what} is not valid ${codec.mediaTypes[0] ?? ''}.`, cause);
      }
    },
  };
}

function asUtf8(bytes: Buffer, declared: string | undefined, what: string): Buffer {
  const charset = declared ?? XML_ENCODING.exec(bytes.toString('latin1', 0, 200))?.[1];
  const text = decodeText(bytes, charset, what);
  return charset === undefined && !byteOrderMark(bytes) ? bytes : Buffer.from(text);
}

/** The media types that one route reads. */
export class Formats {
  readonly #byType = new Map<string, Format | 'multipart'>();
  #lastHeader: string | undefined;
  #lastChoice: Choice | undefined;

  constructor(codecs: readonly Codec[] | false, needs: BodyNeeds) {
    const byType = this.#byType;
    if (needs.uploads !== 'only') {
      if (codecs === false) {
        byType.set('application/json', JSON_FORMAT).set('application/x-www-form-urlencoded', FORM);
        byType.set(MULTIPART, 'multipart').set('text/plain', TEXT);
        if (needs.string === true) byType.set('text/*', TEXT);
      }
      for (const codec of codecs || []) {
        if (codec.decode === undefined) continue;
        const format = formatOf(codec);
        for (const type of codec.mediaTypes)
          if (!byType.has(type.toLowerCase())) byType.set(type.toLowerCase(), format);
      }
    }
    if (needs.uploads && !byType.has(MULTIPART)) byType.set(MULTIPART, 'multipart');
  }

  get accepted(): string[] {
    return [...this.#byType.keys()];
  }

  /** A route's clients nearly all send the same header, so the last answer is kept. */
  choose(header = ''): Choice {
    if (header === this.#lastHeader && this.#lastChoice) return this.#lastChoice;
    const { value, parameters } = parseHeaderValue(header);
    const format =
      this.#byType.get(value) ??
      this.#byType.get(value.replace(/^[^/]+\/.+\+/, 'application/')) ??
      this.#byType.get(value.replace(/\/.+/, '/*'));
    this.#lastHeader = header;
    return (this.#lastChoice = { format, parameters, charset: parameters.get('charset') });
  }

  refuse(header = ''): Error {
    const { value } = parseHeaderValue(header);
    const { accepted } = this;
    const cause = value === '' ? 'The body has no Content-Type.' : `The Content-Type ${quote(value)} is not supported.`;
    const fix = accepted.length === 0 ? 'This route reads no body.' : `Use one of: ${accepted.join(', ')}.`;
    return new UnsupportedMediaTypeError(`${cause} ${fix}`, {
      code: 'UNSUPPORTED_MEDIA_TYPE',
      details: { accepted },
      headers: { accept: accepted.join(', ') },
    });
  }
}
