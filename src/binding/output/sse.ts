import { ServiceUnavailableError } from '../../errors/statuses';
import { kindOf } from '../../pipeline/payload';
import { formatEvent } from './event-format';
import { EventStream } from './event-stream';
import { toJson } from './json';
import { answeredItself, type Present } from './views';

export function planEvents(where: string, write: (data: unknown) => string = toJson): Present {
  const format = (event: unknown): string => formatEvent(event, write);
  return (value, ctx) => {
    if (kindOf(value) === 'response' || answeredItself(value, ctx)) return value;
    if (typeof (value as Partial<AsyncIterable<unknown>> | null | undefined)?.[Symbol.asyncIterator] !== 'function') {
      throw new TypeError(`${where} has @Sse, so it must return an async iterable, as an async generator does.`);
    }
    const { response } = ctx;
    // The last two keep compression and nginx from holding events back.
    const headers = {
      'content-type': 'text/event-stream; charset=utf-8',
      'cache-control': 'no-cache, no-transform',
      'x-accel-buffering': 'no',
    };
    for (const [name, text] of Object.entries(headers)) {
      if (response.getHeader(name) === undefined) response.header(name, text);
    }
    const stream = new EventStream(value as AsyncIterable<unknown>, {
      format,
      onCloseError: (err) => {
        const { name, code } = (err ?? {}) as Partial<NodeJS.ErrnoException>;
        const expected = err === ctx.aborted || name === 'AbortError' || code === 'ERR_STREAM_PREMATURE_CLOSE';
        if (!expected) ctx.log.error({ err }, 'an event stream failed as it closed');
      },
    });
    const forget = ctx.runtime.app.onClosing(() => {
      stream.finish();
      // Once the client has the end, a generator that waits on `ctx.signal` must wake as it would on a disconnect.
      ctx.onEnd(() => ctx.abort(new ServiceUnavailableError('The server is shutting down.')));
    });
    return stream.once('close', forget);
  };
}
