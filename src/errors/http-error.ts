import { STATUS_CODES } from 'node:http';

export interface HttpErrorOptions {
  readonly cause?: unknown;
  /** A stable name that clients can switch on. It is sent for every status. */
  readonly code?: string | undefined;
  /** Extra data for the problem document. A 5xx hides it. */
  readonly details?: unknown;
  readonly headers?: Readonly<Record<string, string | number | readonly string[]>> | undefined;
}

/**
 * An error that chooses the response's status.
 *
 * @example
 * throw new HttpError(409, 'That name is taken', { code: 'NAME_TAKEN' });
 */
export class HttpError extends Error {
  declare readonly status: number;
  declare readonly code: string | undefined;
  declare readonly details: unknown;
  declare readonly headers: HttpErrorOptions['headers'];

  constructor(status: number, message?: string, options?: HttpErrorOptions) {
    if (!isErrorStatus(status)) throw new RangeError(`An HttpError needs a status from 400 to 599, not ${status}.`);
    // A 4xx is an answer and not a defect, and capturing its stack costs more than the rest of the request.
    const frames = Error.stackTraceLimit;
    if (status < 500) Error.stackTraceLimit = 0;
    super(message ?? titleOf(status), options?.cause === undefined ? undefined : { cause: options.cause });
    Error.stackTraceLimit = frames;
    this.name = new.target.name;
    this.status = status;
    this.code = options?.code;
    this.details = options?.details;
    this.headers = options?.headers;
  }
}

export function isErrorStatus(status: unknown): boolean {
  return typeof status === 'number' && Number.isInteger(status) && status >= 400 && status <= 599;
}

export function titleOf(status: number): string {
  return STATUS_CODES[status] ?? (status < 500 ? 'Client Error' : 'Server Error');
}
