import { HttpError } from '../../errors/http-error';
import type { RequestContext } from '../../pipeline/request-context';
import type { Format } from '../body/formats';
import { decodeBase62, MAX_BASE62_LENGTH } from './base62';
import type { ArgumentDescription } from './describe';
import { refuse } from './refuse';

/** Gives the decoded message of an `@Encoded` parameter, not yet validated. */
export function encodedReader(
  name: string,
  { in: source, encoding }: NonNullable<ArgumentDescription['encoded']>,
  format: Format,
): (ctx: RequestContext) => unknown {
  return (ctx) => {
    const text = source === 'path' ? ctx.params[name] : ctx.query[name];
    if (text === undefined || text === '') return undefined;
    if (Array.isArray(text)) refuse(source, name, 'must be given only once');
    if (encoding === 'base62' && text.length > MAX_BASE62_LENGTH) {
      refuse(source, name, `is longer than the limit of ${MAX_BASE62_LENGTH} characters`);
    }
    const bytes = encoding === 'base62' ? decodeBase62(text) : decodeBase64(text);
    if (bytes === undefined) refuse(source, name, `is not valid ${encoding}`);
    try {
      return format.decode(bytes, undefined, 'Its content');
    } catch (error) {
      if (!(error instanceof HttpError) || error.status >= 500) throw error;
      return refuse(source, name, `cannot be decoded. ${error.message}`);
    }
  };
}

/** Node skips what is not base64, so the text is checked first. A `+` that was not escaped arrives as a space. */
function decodeBase64(text: string): Buffer | undefined {
  const digits = /^([\w+/ -]*)={0,2}$/.exec(text)?.[1];
  if (digits === undefined || digits.length % 4 === 1) return undefined;
  return Buffer.from(digits.replaceAll(' ', '+'), 'base64');
}
