import { HttpError } from '../errors/http-error';
import { causeChain } from '../errors/status-of';
import type { HeaderValue } from './headers';

/** The headers of a failed response that its error response must not keep. */
export const ABOUT_THE_BODY = ['content-type', 'content-length', 'content-encoding', 'content-disposition', 'etag'];
export const DIGESTS = ['content-digest', 'repr-digest', 'digest', 'content-md5'];

/** An error cannot know these of a body that is made after it. */
const ABOUT_THE_BYTES = ['content-length', 'content-encoding', ...DIGESTS];
/** An `HttpError` may choose these for its answer. Another library's error has them from a response that it received. */
const ABOUT_THE_CONTENT = ['content-type', 'content-disposition', 'content-language', 'content-location'];

/** The headers of `error` that hold for a body which Holdfast writes. */
export function headersOf(error: HttpError): [string, HeaderValue][] {
  const foreign = hasForeignHeaders(error);
  return Object.entries(error.headers ?? {}).filter(([given]) => {
    const name = given.toLowerCase();
    if (ABOUT_THE_BYTES.includes(name)) return false;
    if (name === 'content-range') return !foreign || error.status === 416;
    return !foreign || !ABOUT_THE_CONTENT.includes(name);
  });
}

/** The headers of an `HttpError` that hold only if `onError` gives the bytes itself. */
export function byteHeadersOf(error: HttpError): [string, HeaderValue][] {
  if (hasForeignHeaders(error)) return [];
  return Object.entries(error.headers ?? {}).filter(([name]) => ABOUT_THE_BYTES.includes(name.toLowerCase()));
}

function hasForeignHeaders(error: HttpError): boolean {
  const { headers } = error;
  return (
    headers !== undefined && causeChain(error).some((link) => !(link instanceof HttpError) && link.headers === headers)
  );
}
