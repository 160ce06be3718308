/** One server-sent event. Text `data` is sent as it is, and any other value as JSON. */
export interface ServerSentEvent<Data = unknown> {
  readonly data: Data;
  readonly event?: string | undefined;
  /** What the client sends back as `Last-Event-ID` when it reconnects. */
  readonly id?: string | number | bigint | undefined;
  /** How long the client waits before it reconnects, in milliseconds. */
  readonly retry?: number | undefined;
}

const KEYS = ['data', 'event', 'id', 'retry'];

export function formatEvent(item: unknown, toJson: (data: unknown) => string): string {
  if (typeof item !== 'object' || item === null || !KEYS.some((key) => key in item)) {
    throw new TypeError('An @Sse iterable must yield { data, event?, id?, retry? }. Put the value in `data`.');
  }
  const { data, event, id, retry } = item as ServerSentEvent;
  let text = field('event', event) + field('id', id);
  if (retry !== undefined) {
    if (!Number.isSafeInteger(retry) || retry < 0) {
      throw new TypeError(`An event's retry must be a whole number of milliseconds, not ${retry}.`);
    }
    text += field('retry', retry);
  }
  if (data !== undefined) {
    text += `data: ${typeof data === 'string' ? data.replace(/\r\n?|\n/g, '\ndata: ') : toJson(data)}\n`;
  }
  return `${text}\n`;
}

function field(name: string, value: ServerSentEvent['id'] | null): string {
  // Clients drop an id that holds a NUL.
  return value === undefined || value === null ? '' : `${name}: ${String(value).replace(/[\r\n\0]/g, ' ')}\n`;
}
