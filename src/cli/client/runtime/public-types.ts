/** The types of options, calls and results. */
export const PUBLIC_TYPES = `
export interface ApiOptions {
  /** Where the app is served, with any prefix: \`https://example.com/api\`, or \`/api\` in a page. */
  baseUrl: string;
  /** Stands in for the global \`fetch\`. */
  fetch?: ((url: string, init: RequestInit) => Promise<Response>) | undefined;
  /** Sent with every call. A function is asked before each attempt, so it can renew a token. */
  headers?: ApiHeaders | (() => ApiHeaders | Promise<ApiHeaders>) | undefined;
  /** With \`'include'\`, a browser sends its cookies to another origin too. */
  credentials?: 'omit' | 'same-origin' | 'include' | undefined;
  /**
   * How calls of idempotent operations are retried. The client retries no other call, but a browser may resend a
   * request by itself when a connection dies. Only an idempotent write is safe from being stored twice.
   */
  retry?: ApiRetry | false | undefined;
  /** A base URL for each host that some operations are bound to, where \`baseUrl\` is not on that host. */
  hosts?: { [host: string]: string | undefined } | undefined;
}

export interface ApiRetry {
  /** How often a call is sent at most, the first time included. The default is 5. */
  attempts?: number | undefined;
  /** The longest first pause in milliseconds, which doubles with each attempt. The default is 250. */
  delay?: number | undefined;
  /** No pause is longer than this, whatever \`Retry-After\` asks for. The default is 10,000. */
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

/** An error for whose status the route declares a body. \`data\` is missing if it came in another form. */
export interface ApiDeclaredRefusal<Data, Status> extends ApiRefusal<Status> {
  data: Data | undefined;
}

/** No answer came, or none that this operation could have given. */
export interface ApiNoAnswer {
  ok: false;
  status: 0;
  code: 'NETWORK_ERROR' | 'UNEXPECTED_RESPONSE';
  problem: ApiProblem;
  body?: undefined;
  /** What \`fetch\` or the parser threw. */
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
  /** What is wrong with the input, for \`VALIDATION_FAILED\`. Otherwise it is empty. */
  errors: ApiIssue[];
  requestId?: string;
}

export interface ApiIssue {
  in: 'body' | 'query' | 'path' | 'header' | 'cookie';
  /** Such as \`lines[2].quantity\`. */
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

export type ApiSuccessStatus = NumberOf<\`2\${Digit}\${Digit}\`>;

export type ApiErrorStatus = NumberOf<\`\${3 | 4 | 5}\${Digit}\${Digit}\`>;

type Digit = 0 | 1 | 2 | 3 | 4 | 5 | 6 | 7 | 8 | 9;

type NumberOf<Digits> = Digits extends \`\${infer Value extends number}\` ? Value : never;

/** The result of an idempotent operation. To settle an uncertain one later, repeat the call with its key. */
export type ApiKeyed<Outcome> = Outcome extends { ok: true }
  ? Outcome & { idempotencyKey: string; replayed: boolean }
  : Outcome & { idempotencyKey: string };

export interface ApiEvent<Data> {
  /** Its name, which is \`'message'\` unless the server gave one. */
  event: string;
  data: Data;
  /** What an event of a typed stream holds if it has no \`data\`. */
  text?: string;
  /** The last id that the server sent. To go on from it, call again with the header \`Last-Event-ID\`. */
  id: string | undefined;
}

/** An event of a typed stream that holds text in place of the declared data, as a ping may. */
export interface ApiTextEvent extends ApiEvent<undefined> {
  text: string;
}

/** A value in a query or a form whose type the app does not tell. It arrives as text. */
export type ApiField = string | number | boolean | readonly ApiField[] | { [name: string]: ApiField | undefined };

export interface ApiCall {
  /** Aborting it rejects the call, as with \`fetch\`. A write may have been stored by then. */
  signal?: AbortSignal | undefined;
  headers?: ApiHeaders | undefined;
}

export interface ApiKeyedCall extends ApiCall {
  /** The key of an earlier call with the same arguments, or one of your own. By default a new one is made. */
  idempotencyKey?: string | undefined;
}
`;
