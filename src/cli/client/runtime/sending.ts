/** Attempts, retries, and what is known of a write afterwards. */
export const SENDING = `
interface Operation {
  method: string;
  path: string;
  /** The paths of the routes that the server would prefer for some values of the parameters. */
  rivals?: string[];
  /** Gives the base URL of an operation that is bound to a host. */
  host?: (options: ApiOptions) => string;
  /** The parameters that are not plain text, by their place and name. */
  styles?: Styles;
  cookies?: (values: object) => string;
  body?: (value: unknown, styles: Styles) => Payload;
  accept?: string;
  /** Reads a success, unless \`readByStatus\` has its status. */
  read: Reader;
  readByStatus?: { [status: number]: Reader };
  /** The error statuses for which the route declares a body of its own. */
  errorsWithData?: number[];
  redirects?: true;
  idempotent?: true;
}

interface CallArguments {
  params?: object | undefined;
  query?: object | undefined;
  headers?: object | undefined;
  cookies?: object | undefined;
  body?: unknown;
  signal?: AbortSignal | undefined;
  idempotencyKey?: string | undefined;
}

interface Prepared {
  url: string;
  headers: Headers;
  body: string | Blob | null;
  signal: AbortSignal | null;
}

async function send<Outcome>(options: ApiOptions, call: CallArguments, operation: Operation): Promise<Outcome> {
  const request = prepare(options, operation, call);
  if (operation.idempotent) return (await sendWithKey(options, operation, request, call.idempotencyKey)) as Outcome;
  if (call.idempotencyKey !== undefined) throw unsendable('idempotencyKey', 'the operation is not idempotent');
  return (await sendOnce(options, operation, request, await sharedHeaders(options, request))) as Outcome;
}

/** Every attempt has the same key and the same bytes, so the server does the work at most once. */
async function sendWithKey(options: ApiOptions, operation: Operation, request: Prepared, key: string | undefined) {
  const { attempts = 5, delay = 250, maxDelay = 10_000 } = options.retry || {};
  const givenKey = key ?? request.headers.get('idempotency-key');
  const idempotencyKey = givenKey ?? randomId();
  request.headers.set('idempotency-key', headerText('idempotencyKey', idempotencyKey));
  // The caller's key may have been sent before, with an outcome that nobody saw.
  let uncertain = givenKey !== null;
  let shared = await sharedHeaders(options, request);
  for (let attempt = 1; ; attempt++) {
    const result = await sendOnce(options, operation, request, shared);
    if (result.ok) return { ...result, idempotencyKey, replayed: result.headers.get('idempotent-replayed') === 'true' };

    const keyStatus = result.headers.get('idempotency-status');
    const transient =
      ['NETWORK_ERROR', 'IDEMPOTENCY_KEY_IN_USE', 'COMMIT_OUTCOME_UNKNOWN'].includes(result.code ?? '') ||
      ['in-use', 'unknown'].includes(keyStatus ?? '') ||
      [502, 503, 504].includes(result.status) ||
      // Through some proxies, a body that was cut short arrives as malformed JSON.
      (result.status === 0 && /json/.test(result.headers.get('content-type') ?? ''));
    // A browser resends a request by itself when a connection dies, so even a first attempt may have been stored.
    const mayHideResend = pageUrl() !== undefined && ([408, 429].includes(result.status) || result.status >= 500);
    // Only a server that has looked the key up knows about earlier attempts. A 401 or a 429 says nothing of them.
    uncertain = keyStatus !== 'unused' && (uncertain || transient || mayHideResend || result.uncertain);
    const failure = { ...result, uncertain, idempotencyKey };
    if (!transient || options.retry === false || !(attempt < attempts)) return failure;

    const backOff = Math.min(delay * 2 ** Math.min(attempt - 1, 30), maxDelay) * (0.5 + Math.random() / 2);
    await pause(Math.min(retryAfter(result.headers) + backOff, maxDelay), request.signal);
    try {
      shared = await sharedHeaders(options, request);
    } catch {
      // A token cannot be renewed while the network is down, and the caller still needs the key.
      if (request.signal?.aborted) throw request.signal.reason;
      return failure;
    }
  }
}

async function sendOnce(
  { fetch: transport = fetch, credentials }: ApiOptions,
  operation: Operation,
  { url, headers: own, body, signal }: Prepared,
  headers: Headers,
): Promise<ApiResult<unknown>> {
  const { method, read, readByStatus, redirects } = operation;
  const writes = !['GET', 'HEAD', 'OPTIONS'].includes(method);
  // After a 301 or a 302, fetch repeats a POST as a GET, whose answer would pass for that of the write.
  const redirect = writes && !redirects ? 'manual' : 'follow';
  own.forEach((value, name) => {
    const shared = name === 'cookie' && headers.get(name);
    headers.set(name, shared ? \`\${value}; \${shared}\` : value);
  });
  let response: Response | undefined;
  try {
    if (signal?.aborted) throw signal.reason;
    response = await transport(url, { method, headers, body, signal, redirect, ...(credentials && { credentials }) });
    if (!response.ok) return await refusalOf(response, operation, writes);
    const data = await (readByStatus?.[response.status] ?? read)(response, signal);
    const status = response.status as ApiSuccessStatus;
    return { ok: true, status, data, headers: response.headers, ...(response.redirected && { url: response.url }) };
  } catch (cause) {
    if (signal?.aborted) throw signal.reason;
    const code = cause instanceof UnexpectedResponse ? 'UNEXPECTED_RESPONSE' : 'NETWORK_ERROR';
    const title = code === 'NETWORK_ERROR' ? 'Network Error' : 'Unexpected Response';
    const problem = { title, status: 0, detail: (cause as Error | undefined)?.message ?? title, code, errors: [] };
    const received = response?.headers ?? new Headers();
    return { ok: false, status: 0, code, problem, cause, headers: received, uncertain: writes };
  }
}

async function sharedHeaders({ headers }: ApiOptions, { signal }: Prepared): Promise<Headers> {
  if (signal?.aborted) throw signal.reason;
  if (typeof headers !== 'function') return headersOf(headers, {});
  let abort = () => {};
  const aborted = new Promise<never>((_, reject) => (abort = () => reject(signal?.reason)));
  signal?.addEventListener('abort', abort);
  try {
    return headersOf(await Promise.race([aborted, (async () => headers())()]), {});
  } finally {
    signal?.removeEventListener('abort', abort);
  }
}

/** The milliseconds that \`Retry-After\` asks for, as seconds or as a date. */
function retryAfter(headers: Headers): number {
  const value = headers.get('retry-after') ?? '';
  const wait = /^\\d+$/.test(value) ? Number(value) * 1000 : Date.parse(value) - Date.now();
  return wait > 0 ? wait : 0;
}

function pause(milliseconds: number, signal: AbortSignal | null): Promise<void> {
  return new Promise((resolve, reject) => {
    const end = () => {
      clearTimeout(timer);
      signal?.removeEventListener('abort', end);
      if (signal?.aborted) reject(signal.reason);
      else resolve();
    };
    const timer = setTimeout(end, signal?.aborted ? 0 : milliseconds);
    signal?.addEventListener('abort', end);
  });
}

/** A page on plain http has no \`crypto.randomUUID\`. */
function randomId(): string {
  const bytes = crypto.getRandomValues(new Uint8Array(16));
  return Array.from(bytes, (byte) => byte.toString(16).padStart(2, '0')).join('');
}
`;
