/** Reads errors, successes and event streams. */
export const ANSWERS = `
type Reader = (response: Response, signal: AbortSignal | null) => Promise<unknown>;

class UnexpectedResponse extends Error {}

async function refusalOf(response: Response, operation: Operation, writes: boolean): Promise<ApiRefusal> {
  const { status, headers } = response;
  const bytes = await response.arrayBuffer();
  if (response.type === 'opaqueredirect' || (writes && [301, 302, 303, 307, 308].includes(status))) {
    throw new UnexpectedResponse('The write was answered with a redirect that its route does not declare.');
  }
  let body: unknown;
  try {
    body = decode(bytes, response);
  } catch {
    body = new TextDecoder().decode(bytes);
  }
  const fields = isRecord(body) ? body : {};
  const isProblem = isRecord(body) && mediaTypeOf(response) === 'application/problem+json';
  const code = typeof fields['code'] === 'string' ? fields['code'] : undefined;
  const problem: ApiProblem = {
    title: response.statusText || \`HTTP \${status}\`,
    status,
    ...(isProblem ? fields : code !== undefined && { code }),
    errors: isProblem && Array.isArray(fields['errors']) ? (fields['errors'] as ApiIssue[]) : [],
  };
  const inDoubt =
    code === 'COMMIT_OUTCOME_UNKNOWN' ||
    // A handler with no transaction goes on after these.
    ['TIMEOUT', 'SHUTTING_DOWN'].includes(code ?? '') ||
    headers.get('idempotency-status') === 'unknown' ||
    [502, 504].includes(status) ||
    // A 5xx in another form may be a proxy's that lost the answer, or may hide the code above.
    (status >= 500 && !isProblem) ||
    // The error is that of the page to which the write led.
    response.redirected;
  const hasData = !isProblem && isJson(response) && typeof body !== 'string';
  return {
    ok: false,
    status: status as ApiErrorStatus,
    code,
    problem,
    body,
    headers,
    uncertain: writes && inDoubt,
    ...(operation.errorsWithData?.includes(status) && { data: hasData ? body : undefined }),
  };
}

function mediaTypeOf(response: Response): string {
  return (response.headers.get('content-type') ?? '').replace(/\\s*;.*/, '').toLowerCase();
}

function isJson(response: Response): boolean {
  return /[/+]json$/.test(mediaTypeOf(response));
}

/** JSON gives its value, text a string, other bytes a Blob, and no bytes \`undefined\`. */
function decode(bytes: ArrayBuffer, response: Response): unknown {
  if (bytes.byteLength === 0) return undefined;
  if (isJson(response)) return parseJson(decodeText(bytes, response).replace(/^\\ufeff/, ''));
  const type = mediaTypeOf(response);
  return /^text\\/|[/+]xml$/.test(type) ? decodeText(bytes, response) : new Blob([bytes], { type });
}

function decodeText(bytes: ArrayBuffer, response: Response): string {
  const charset = /;\\s*charset="?([\\w-]+)/i.exec(response.headers.get('content-type') ?? '')?.[1] ?? 'utf-8';
  try {
    return new TextDecoder(charset, { fatal: true, ignoreBOM: true }).decode(bytes);
  } catch {
    throw new UnexpectedResponse(\`The body of the \${response.status} response is not text in \${charset}.\`);
  }
}

function parseJson(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch (error) {
    throw new UnexpectedResponse(\`The server sent malformed JSON: \${(error as Error).message}\`);
  }
}

function unexpectedType(response: Response, wanted: string): Error {
  const type = mediaTypeOf(response) || 'no content';
  return new UnexpectedResponse(\`The \${response.status} response has \${type}, where \${wanted} was expected.\`);
}

async function readUnknown(response: Response): Promise<unknown> {
  if (/^attachment\\s*(;|$)/i.test(response.headers.get('content-disposition') ?? '')) return response.blob();
  const bytes = await response.arrayBuffer();
  try {
    return decode(bytes, response);
  } catch (error) {
    if (isJson(response)) throw error;
    return new Blob([bytes], { type: mediaTypeOf(response) });
  }
}

async function readJson(response: Response): Promise<unknown> {
  const value = decode(await response.arrayBuffer(), response);
  if (value === undefined || !isJson(response)) throw unexpectedType(response, 'JSON');
  return value;
}

async function readText(response: Response): Promise<string> {
  const bytes = await response.arrayBuffer();
  if (isJson(response)) throw unexpectedType(response, 'text');
  return decodeText(bytes, response);
}

function readBlob(response: Response): Promise<Blob> {
  return response.blob();
}

async function readNothing(response: Response): Promise<undefined> {
  await response.arrayBuffer();
  return undefined;
}

type EventParser = (text: string) => { data: unknown; text?: string };

/** The server sends a string as it is, so an event is text unless it is JSON of one of the declared kinds. */
function jsonEvent(...kinds: string[]): EventParser {
  return (text) => {
    try {
      const data: unknown = JSON.parse(text);
      if (kinds.length === 0 || kinds.includes(kindOf(data).toLowerCase())) return { data };
    } catch {
      // It is no JSON at all.
    }
    return { data: undefined, text };
  };
}

function readEvents(parse: EventParser = (data) => ({ data })): Reader {
  return async (response, signal) => {
    if (response.status === 204 || mediaTypeOf(response) === 'text/event-stream') {
      return eventsOf(response, parse, signal);
    }
    await response.body?.cancel();
    throw unexpectedType(response, 'an event stream');
  };
}

async function* eventsOf(response: Response, parse: EventParser, signal: AbortSignal | null) {
  const reader = response.body?.getReader();
  if (!reader) return;
  const decoder = new TextDecoder();
  let rest = '';
  let afterReturn = false;
  let event = '';
  let data: string[] = [];
  let id: string | undefined;
  try {
    for (let chunk = await reader.read(); !chunk.done; chunk = await reader.read()) {
      const text = decoder.decode(chunk.value, { stream: true });
      if (text === '') continue;
      // A chunk may end between the two characters of a CRLF.
      const lines = (afterReturn ? text.replace(/^\\n/, '') : text).split(/\\r\\n?|\\n/);
      afterReturn = text.endsWith('\\r');
      lines[0] = rest + lines[0];
      rest = lines.pop() ?? '';
      for (const line of lines) {
        const [, field, value = ''] = /^([^:]*):? ?(.*)$/s.exec(line) ?? [];
        if (field === 'data') data.push(value);
        else if (field === 'event') event = value;
        else if (field === 'id' && !value.includes('\\0')) id = value;
        else if (line === '') {
          if (data.length > 0) yield { event: event || 'message', ...parse(data.join('\\n')), id };
          if (signal?.aborted) throw signal.reason;
          [event, data] = ['', []];
        }
      }
    }
    if (rest + decoder.decode() !== '' || data.length > 0 || event !== '') {
      throw new UnexpectedResponse('The event stream ended in the middle of an event.');
    }
  } finally {
    await reader.cancel().catch(() => undefined);
  }
}
`;
