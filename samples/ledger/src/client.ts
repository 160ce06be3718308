// Written by `holdfast client`. Do not edit.
//
//   const api = createClient({ baseUrl: 'https://example.com' });
//   const result = await api.someOperation({ params, query, body });
//   console.log(result.ok ? result.data : result.problem);
//
/* eslint-disable */

// --- What the app sends and receives ---

export interface Account {
  /** @integer @minimum 1 @maximum 2147483647 */
  id: number;
  /** @integer */
  balance: number;
}

export interface NewAccount {
  /** @integer @minimum 0 @maximum 2147483647 @default 0 */
  balance?: number | undefined;
}

export interface NewTransfer {
  /** @pattern ^[\w-]{1,64}$ */
  id?: string | null | undefined;
  /** @integer @minimum 1 @maximum 2147483647 */
  source: number;
  /** @integer @minimum 1 @maximum 2147483647 */
  target: number;
  /** @integer @minimum 1 @maximum 2147483647 */
  amount: number;
}

export interface Transfer {
  /** @pattern ^[\w-]{1,64}$ */
  id: string;
  /** @integer @minimum 1 @maximum 2147483647 */
  source: number;
  /** @integer @minimum 1 @maximum 2147483647 */
  target: number;
  /** @integer @minimum 1 @maximum 2147483647 */
  amount: number;
}

// --- Options and results ---

export interface ApiOptions {
  /** Where the app is served, with any prefix: `https://example.com/api`, or `/api` in a page. */
  baseUrl: string;
  /** Stands in for the global `fetch`. */
  fetch?: ((url: string, init: RequestInit) => Promise<Response>) | undefined;
  /** Sent with every call. A function is asked before each attempt, so it can renew a token. */
  headers?: ApiHeaders | (() => ApiHeaders | Promise<ApiHeaders>) | undefined;
  /** With `'include'`, a browser sends its cookies to another origin too. */
  credentials?: 'omit' | 'same-origin' | 'include' | undefined;
  /**
   * How calls of idempotent operations are retried. The client retries no other call, but a browser may resend a
   * request by itself when a connection dies. Only an idempotent write is safe from being stored twice.
   */
  retry?: ApiRetry | false | undefined;
  /** A base URL for each host that some operations are bound to, where `baseUrl` is not on that host. */
  hosts?: { [host: string]: string | undefined } | undefined;
}

export interface ApiRetry {
  /** How often a call is sent at most, the first time included. The default is 5. */
  attempts?: number | undefined;
  /** The longest first pause in milliseconds, which doubles with each attempt. The default is 250. */
  delay?: number | undefined;
  /** No pause is longer than this, whatever `Retry-After` asks for. The default is 10,000. */
  maxDelay?: number | undefined;
}

export type ApiHeaders = Headers | { [name: string]: string | undefined };

/** What a call resolves to. It rejects only when it is aborted, or when its arguments cannot be sent. */
export type ApiResult<Data> = ApiSuccess<Data> | ApiFailure;

export interface ApiSuccess<Data, Status = ApiSuccessStatus> {
  ok: true;
  status: Status;
  data: Data;
  headers: Headers;
  /** Where the answer came from, if a redirect was followed. */
  url?: string;
}

export type ApiFailure<Status = ApiErrorStatus> = ApiRefusal<Status> | ApiNoAnswer;

/** An error that the app, or a proxy before it, answered with. */
export interface ApiRefusal<Status = ApiErrorStatus> {
  ok: false;
  status: Status;
  /** One of Holdfast's codes or of the app's own, if the error has any. */
  code: ApiCode | (string & {}) | undefined;
  problem: ApiProblem;
  /** The body as it came, which matters where it is not a problem document. */
  body: unknown;
  cause?: undefined;
  headers: Headers;
  /** Whether the write may have been stored although the call failed. */
  uncertain: boolean;
}

/** No answer came, or none that this operation could have given. */
export interface ApiNoAnswer {
  ok: false;
  status: 0;
  code: 'NETWORK_ERROR' | 'UNEXPECTED_RESPONSE';
  problem: ApiProblem;
  body?: undefined;
  /** What `fetch` or the parser threw. */
  cause: unknown;
  headers: Headers;
  /** Whether the write may have been stored although the call failed. */
  uncertain: boolean;
}

/** An error in the form of RFC 9457. The client makes one up for a failure that came without. */
export interface ApiProblem {
  title: string;
  status: number;
  detail?: string;
  code?: string;
  details?: unknown;
  /** What is wrong with the input, for `VALIDATION_FAILED`. Otherwise it is empty. */
  errors: ApiIssue[];
  requestId?: string;
}

export interface ApiIssue {
  in: 'body' | 'query' | 'path' | 'header' | 'cookie';
  /** Such as `lines[2].quantity`. */
  path: string;
  message: string;
}

/** The codes of Holdfast that a caller is likely to act on. */
export type ApiCode =
  | 'VALIDATION_FAILED'
  | 'UNAUTHENTICATED'
  | 'FORBIDDEN'
  | 'CROSS_SITE_REQUEST'
  | 'SIGNATURE_INVALID'
  | 'SIGNATURE_EXPIRED'
  | 'ROUTE_NOT_FOUND'
  | 'BODY_TOO_LARGE'
  | 'UNSUPPORTED_MEDIA_TYPE'
  | 'RATE_LIMITED'
  | 'TIMEOUT'
  | 'SHUTTING_DOWN'
  | 'DATABASE_BUSY'
  | 'TRANSACTION_CONFLICT'
  | 'TRANSACTION_TIMEOUT'
  | 'COMMIT_OUTCOME_UNKNOWN'
  | 'IDEMPOTENCY_KEY_INVALID'
  | 'IDEMPOTENCY_KEY_IN_USE'
  | 'IDEMPOTENCY_KEY_REUSED'
  | 'IDEMPOTENCY_UNAVAILABLE';

export type ApiSuccessStatus = NumberOf<`2${Digit}${Digit}`>;

export type ApiErrorStatus = NumberOf<`${3 | 4 | 5}${Digit}${Digit}`>;

type Digit = 0 | 1 | 2 | 3 | 4 | 5 | 6 | 7 | 8 | 9;

type NumberOf<Digits> = Digits extends `${infer Value extends number}` ? Value : never;

/** The result of an idempotent operation. To settle an uncertain one later, repeat the call with its key. */
export type ApiKeyed<Outcome> = Outcome extends { ok: true }
  ? Outcome & { idempotencyKey: string; replayed: boolean }
  : Outcome & { idempotencyKey: string };

export interface ApiCall {
  /** Aborting it rejects the call, as with `fetch`. A write may have been stored by then. */
  signal?: AbortSignal | undefined;
  headers?: ApiHeaders | undefined;
}

export interface ApiKeyedCall extends ApiCall {
  /** The key of an earlier call with the same arguments, or one of your own. By default a new one is made. */
  idempotencyKey?: string | undefined;
}

// --- Operations ---

export type ApiClient = ReturnType<typeof createClient>;

/** What an operation takes, as in `ApiArguments<'someOperation'>['query']`. */
export type ApiArguments<Name extends keyof ApiClient> = NonNullable<Parameters<ApiClient[Name]>[0]>;

export function createClient(options: ApiOptions) {
  checkOptions(options);
  return {
    /** `POST /accounts`, retried with an idempotency key */
    openAccount(call: ApiKeyedCall & { body: NewAccount }): Promise<ApiKeyed<ApiResult<Account>>> {
      return send(options, call, {
        method: 'POST',
        path: '/accounts',
        body: jsonBody(),
        read: readJson,
        idempotent: true,
      });
    },

    /** `GET /accounts/{id}` */
    account(
      call: ApiCall & {
        params: {
          /** @integer @minimum 1 @maximum 2147483647 */
          id: number;
        };
      },
    ): Promise<ApiResult<Account>> {
      return send(options, call, { method: 'GET', path: '/accounts/{id}', read: readJson });
    },

    /** `POST /transfers`, retried with an idempotency key */
    makeTransfer(call: ApiKeyedCall & { body: NewTransfer }): Promise<ApiKeyed<ApiResult<Transfer>>> {
      return send(options, call, {
        method: 'POST',
        path: '/transfers',
        body: jsonBody(),
        read: readJson,
        idempotent: true,
      });
    },

    /** `GET /transfers/{id}` */
    transfer(
      call: ApiCall & {
        params: {
          /** @pattern ^[\w-]{1,64}$ */
          id: string;
        };
      },
    ): Promise<ApiResult<Transfer>> {
      return send(options, call, { method: 'GET', path: '/transfers/{id}', read: readJson });
    },
  };
}

// --- How a call is sent ---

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
  /** Reads a success, unless `readByStatus` has its status. */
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
    headers.set(name, shared ? `${value}; ${shared}` : value);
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

/** The milliseconds that `Retry-After` asks for, as seconds or as a date. */
function retryAfter(headers: Headers): number {
  const value = headers.get('retry-after') ?? '';
  const wait = /^\d+$/.test(value) ? Number(value) * 1000 : Date.parse(value) - Date.now();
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

/** A page on plain http has no `crypto.randomUUID`. */
function randomId(): string {
  const bytes = crypto.getRandomValues(new Uint8Array(16));
  return Array.from(bytes, (byte) => byte.toString(16).padStart(2, '0')).join('');
}

// `json` is one piece of JSON, `list` and `files` are always read as lists, and `flat` is read without brackets.
// In a multipart form, `part` may be a JSON part, and `text` keeps only text. A `scalar` is read as its type.
type Styles = { [placeAndName: string]: 'json' | 'list' | 'files' | 'flat' | 'part' | 'text' | 'scalar' };

interface Payload {
  type: string;
  content: string | Blob;
}

function prepare(options: ApiOptions, operation: Operation, call: CallArguments): Prepared {
  const { styles = {} } = operation;
  const base = (operation.host?.(options) ?? options.baseUrl).replace(/\/+$/, '');
  const query = urlEncoded(fieldsOf('query', call.query, styles));
  const url = base + pathOf(operation, call.params, styles) + (query && `?${query}`);
  const headers = headersOf(call.headers, styles);
  const payload = call.body === undefined ? undefined : operation.body?.(call.body, styles);
  if (call.body !== undefined && !payload) throw unsendable('body', 'the operation takes none');
  // The caller may name another type, but cannot know the boundary of a form.
  if (payload && (!headers.has('content-type') || payload.type.includes('boundary='))) {
    headers.set('content-type', payload.type);
  }
  if (operation.accept && !headers.has('accept')) headers.set('accept', operation.accept);
  const cookies = call.cookies && operation.cookies?.(call.cookies);
  if (cookies) headers.set('cookie', [headers.get('cookie') ?? [], cookies].flat().join('; '));
  return { url, headers, body: payload?.content ?? null, signal: call.signal ?? null };
}

/** In a template, `{*name}` takes the rest of the path, and `{*name?}` may also be empty. */
function pathOf({ path: template, rivals = [] }: Operation, params: object | undefined, styles: Styles): string {
  const values = new Map<string, unknown>(Object.entries(params ?? {}));
  const fill = (segment: string) => {
    const [, wildcard, name, mayBeEmpty, suffix] = /^\{(\*?)(.+?)(\??)\}(.*)$/.exec(segment) ?? [];
    if (name === undefined) return segment;
    const where = `params.${name}`;
    const value = values.get(name);
    const text = styles[where] === 'json' ? jsonOf(where, value) : textOf(where, value);
    const filled = (wildcard ? text.split('/') : [text]).map(encodeURIComponent).join('/') + suffix;
    if ((text === '' && !mayBeEmpty) || /(^|\/)\.\.?(\/|$)|(^|\/)\//.test(filled)) {
      throw unsendable(where, `'${text}' would lead to another path`);
    }
    return filled;
  };
  const path = template.split('/').map(fill).join('/');
  const rival = rivals.find((other) => matches(other, path));
  if (rival !== undefined) throw unsendable('params', `${path} would be answered by the route ${rival}`);
  return path;
}

function matches(template: string, path: string): boolean {
  const wanted = template.split('/');
  const given = path.split('/').map(decodeURIComponent);
  const fits = (segment: string, index: number) => {
    const text = given[index];
    const suffix = /^\{.*\}(.*)$/.exec(segment)?.[1];
    if (text === undefined || suffix === undefined) return text === segment;
    return segment.endsWith('?}') || (text.endsWith(suffix) && text !== suffix);
  };
  return (template.includes('{*') || wanted.length === given.length) && wanted.every(fits);
}

function headersOf(given: object | undefined, styles: Styles): Headers {
  if (given && Symbol.iterator in given) return new Headers(given as unknown as Headers);
  const headers = new Headers();
  for (const [name, value] of definedEntries(given)) {
    const where = `headers.${name}`;
    if (styles[where.toLowerCase()] === 'json' && typeof value === 'object') {
      const escape = (character: string) => `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`;
      headers.set(name, jsonOf(where, value).replace(/[^ -~]/g, escape));
    } else if (Array.isArray(value)) {
      const items = value.map((item) => headerText(where, item));
      if (items.length === 0 || items.some((item) => !/^("[^"]*"|[^",])+$/.test(item))) {
        throw unsendable(where, 'a list in a header cannot be empty, or have an item that is empty or has a comma');
      }
      headers.set(name, items.join(', '));
    } else {
      headers.set(name, headerText(where, value));
    }
  }
  return headers;
}

function headerText(where: string, value: unknown): string {
  const text = textOf(where, value);
  if (!/^[ \t]|[ \t]$|[^\t -~\x80-\xff]/.test(text)) return text;
  throw unsendable(where, 'a header holds one line of Latin-1 text, with no space at its ends');
}

type Field = [name: string, value: string | Blob | []];

/** Spells values as Holdfast reads them: `tag=a&tag=b`, `filter={"size":2}` or `filter[size]=2`. */
function fieldsOf(place: string, values: unknown, styles: Styles): Field[] {
  const spell = (name: string, value: unknown, style?: string): Field[] => {
    const where = `${place}.${name}`;
    if (isBlob(value)) return [[name, value]];
    if (style === 'part' && typeof value !== 'string' && !holdsBlob(value)) {
      return [[name, new Blob([jsonOf(where, value)], { type: 'application/json' })]];
    }
    if ((style === 'part' || style === 'text') && holdsNumberOrBoolean(value)) {
      throw unsendable(where, 'the route gives it no single type, so a number or a boolean would arrive as text');
    }
    if (!isNested(value)) return [[name, textOf(where, value)]];
    if (style === 'json' && !holdsBlob(value)) return [[name, jsonOf(where, value)]];
    if (style === 'flat' && !(Array.isArray(value) && value.length > 1 && !value.some(isNested))) {
      throw unsendable(where, 'the route gives it no type, so it reads only one value, or a list of two or more');
    }
    if (Array.isArray(value)) {
      if (value.length === 0) return style === 'files' ? [] : [[name, []]];
      const items: unknown[] = Array.from(value);
      const nested = items.some(isNested);
      // Alone, a name is one value, and a blank one is no value.
      const marked = items.length === 1 && style !== 'files' && (style !== 'list' || items[0] === '');
      return items.flatMap((item, index) => spell(nested ? `${name}[${index}]` : marked ? `${name}[]` : name, item));
    }
    const entries = definedEntries(value);
    const isList = entries.every(([key], index) => key === String(index));
    if (isList || entries.some(([key]) => /^$|[[\]]|^__proto__$/.test(key))) {
      throw unsendable(where, 'an object there needs keys that are not empty, have no brackets and are no indexes');
    }
    return entries.flatMap(([key, item]) => spell(`${name}[${key}]`, item));
  };
  if (values !== undefined && !isRecord(values)) throw unsendable(place, 'it is not a plain object');
  const styleOf = (name: string) => styles[`${place}.${name}`] ?? styles[place];
  return definedEntries(values).flatMap(([name, value]) => spell(name, value, styleOf(name)));
}

function urlEncoded(fields: Field[]): string {
  const pairs = fields.map(([name, value]) => {
    if (Array.isArray(value)) throw unsendable(name, 'a URL has no form for an empty list. Pass undefined for none');
    return `${encodeURIComponent(textOf(name, name))}=${encodeURIComponent(textOf(name, value))}`;
  });
  return pairs.join('&');
}

function textOf(where: string, value: unknown): string {
  if (typeof value === 'string') {
    if (/\p{Surrogate}/u.test(value)) throw unsendable(where, 'it has half of a surrogate pair');
    return value;
  }
  if (typeof value === 'boolean' || typeof value === 'bigint' || Number.isFinite(value)) return String(value);
  if (kindOf(value) === 'Date') return (value as Date).toISOString();
  throw unsendable(where, `${describe(value)} cannot be written as text`);
}

/** Refuses bytes, and what `JSON.stringify` would turn into `null` or `{}`. */
function jsonOf(where: string, whole: unknown): string {
  return JSON.stringify(whole, function (this: { [key: string]: unknown }, key, value: unknown) {
    if (typeof value === 'bigint') return String(value);
    if (value === undefined && key !== '' && !Array.isArray(this)) return value;
    const isNull = value === null && kindOf(this[key]) !== 'Date';
    const isSimple = isNull || typeof value === 'string' || typeof value === 'boolean' || Number.isFinite(value);
    if (isSimple || (isNested(value) && !ArrayBuffer.isView(this[key]))) return value;
    throw unsendable(where, `JSON has no form for ${describe(this[key])}${key && ` at '${key}'`}`);
  });
}

function definedEntries(values: object | undefined): [string, unknown][] {
  return Object.entries(values ?? {}).filter(([, value]) => value !== undefined);
}

/** Unlike `instanceof`, this also knows the values of another frame. */
function kindOf(value: unknown): string {
  return Object.prototype.toString.call(value).slice(8, -1);
}

function isRecord(value: unknown): value is { [key: string]: unknown } {
  return kindOf(value) === 'Object';
}

function isNested(value: unknown): value is object {
  return Array.isArray(value) || isRecord(value);
}

function isBlob(value: unknown): value is Blob {
  return kindOf(value) === 'Blob' || kindOf(value) === 'File';
}

function holdsBlob(value: unknown): boolean {
  return isBlob(value) || (isNested(value) && Object.values(value).some(holdsBlob));
}

function holdsNumberOrBoolean(value: unknown): boolean {
  if (isNested(value)) return Object.values(value).some(holdsNumberOrBoolean);
  return typeof value === 'number' || typeof value === 'boolean';
}

function describe(value: unknown): string {
  return value === null || value === undefined || typeof value === 'number' ? String(value) : `this ${kindOf(value)}`;
}

function unsendable(where: string, reason: string): TypeError {
  return new TypeError(`Cannot send ${where}: ${reason}.`);
}

function pageUrl(): string | undefined {
  return (globalThis as { location?: { href: string } }).location?.href;
}

/** A wrong URL would otherwise look like a network that is down. */
function checkOptions({ baseUrl, fetch: transport }: ApiOptions): void {
  if (typeof baseUrl !== 'string' || /[?#]/.test(baseUrl)) {
    throw new TypeError('baseUrl must be a URL without a query or a fragment.');
  }
  const mayBeRelative = transport !== undefined || pageUrl() !== undefined;
  if (!/^https?:\/\/[^/]/i.test(baseUrl) && (!mayBeRelative || /^[\w.-]+:(?!\/\/)/.test(baseUrl))) {
    throw new TypeError(`baseUrl must start with http:// or https://, or be a path in a page. It is '${baseUrl}'.`);
  }
}

function jsonBody(type = 'application/json') {
  return (value: unknown): Payload => ({ type, content: jsonOf('body', value) });
}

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
    title: response.statusText || `HTTP ${status}`,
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
  return (response.headers.get('content-type') ?? '').replace(/\s*;.*/, '').toLowerCase();
}

function isJson(response: Response): boolean {
  return /[/+]json$/.test(mediaTypeOf(response));
}

/** JSON gives its value, text a string, other bytes a Blob, and no bytes `undefined`. */
function decode(bytes: ArrayBuffer, response: Response): unknown {
  if (bytes.byteLength === 0) return undefined;
  if (isJson(response)) return parseJson(decodeText(bytes, response).replace(/^\ufeff/, ''));
  const type = mediaTypeOf(response);
  return /^text\/|[/+]xml$/.test(type) ? decodeText(bytes, response) : new Blob([bytes], { type });
}

function decodeText(bytes: ArrayBuffer, response: Response): string {
  const charset = /;\s*charset="?([\w-]+)/i.exec(response.headers.get('content-type') ?? '')?.[1] ?? 'utf-8';
  try {
    return new TextDecoder(charset, { fatal: true, ignoreBOM: true }).decode(bytes);
  } catch {
    throw new UnexpectedResponse(`The body of the ${response.status} response is not text in ${charset}.`);
  }
}

function parseJson(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch (error) {
    throw new UnexpectedResponse(`The server sent malformed JSON: ${(error as Error).message}`);
  }
}

function unexpectedType(response: Response, wanted: string): Error {
  const type = mediaTypeOf(response) || 'no content';
  return new UnexpectedResponse(`The ${response.status} response has ${type}, where ${wanted} was expected.`);
}

async function readJson(response: Response): Promise<unknown> {
  const value = decode(await response.arrayBuffer(), response);
  if (value === undefined || !isJson(response)) throw unexpectedType(response, 'JSON');
  return value;
}
