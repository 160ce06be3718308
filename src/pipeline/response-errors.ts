import { HttpError } from '../errors/http-error';

/** A `write()` went past the route's `bufferLimit`. */
export class BufferFullError extends HttpError {
  constructor(limit: number) {
    super(
      500,
      `The response is larger than the buffer's ${limit} bytes. Raise bufferLimit, flush, or return a stream.`,
      {
        code: 'BUFFER_FULL',
      },
    );
  }
}

/** The status or a header was changed, or the response reset, after `flush()`. */
export class AlreadyFlushedError extends HttpError {
  constructor() {
    super(500, 'The response has been flushed, so its status and headers have gone.', { code: 'ALREADY_FLUSHED' });
  }
}
