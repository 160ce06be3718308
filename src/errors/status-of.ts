import { HttpError, isErrorStatus, type HttpErrorOptions } from './http-error';
import { ValidationError, type ValidationIssue } from './validation-error';

export type ErrorClass = abstract new (...args: never[]) => object;
export type ErrorMapping = readonly [ErrorClass, number];

interface ErrorLike {
  readonly message?: unknown;
  readonly code?: unknown;
  readonly statusCode?: unknown;
  readonly expose?: unknown;
  readonly headers?: unknown;
  readonly cause?: unknown;
}

interface NestException {
  getStatus(): number;
  getResponse(): unknown;
}

const MAX_CAUSES = 32;

/** The error and its causes, outermost first. The bound also ends a chain that loops. */
export function causeChain(error: unknown): ErrorLike[] {
  const chain: ErrorLike[] = [];
  let link = error;
  while (typeof link === 'object' && link !== null && chain.length < MAX_CAUSES) {
    chain.push(link);
    link = (link as ErrorLike).cause;
  }
  return chain;
}

/**
 * The status that an error, or one of its causes, asks for. A route's `errors` setting is not known here.
 *
 * @example
 * statusOf(new Error('loading', { cause: new NotFoundError() })); // 404
 */
export function statusOf(error: unknown): number | undefined {
  return recognise(error, [])?.status;
}

/** Whatever was thrown, as the `HttpError` that answers it. The last of the `mappings` that fits wins. */
export function toHttpError(error: unknown, mappings: readonly ErrorMapping[]): HttpError {
  if (error instanceof HttpError && mappings.length === 0) return error;
  return recognise(error, mappings) ?? new HttpError(500, messageOf(error), { cause: error });
}

export function messageOf(error: unknown): string | undefined {
  const message = typeof error === 'object' && error !== null ? (error as ErrorLike).message : error;
  return typeof message === 'string' && message !== '' ? message : undefined;
}

/** The field errors that an answer carries, also when a `ValidationError` was wrapped or given another status. */
export function issuesOf(error: HttpError): readonly ValidationIssue[] | undefined {
  if (error.code !== 'VALIDATION_FAILED') return undefined;
  return causeChain(error).find((link) => link instanceof ValidationError)?.errors;
}

function recognise(error: unknown, mappings: readonly ErrorMapping[]): HttpError | undefined {
  for (const link of causeChain(error)) {
    const mapped = mappedStatus(link, mappings);
    if (link instanceof HttpError) {
      if (mapped === undefined && link === error) return link;
      const options = { cause: error, code: link.code, details: link.details, headers: link.headers };
      if (mapped === undefined && link instanceof ValidationError) return new ValidationError(link.errors, options);
      return new HttpError(mapped ?? link.status, link.message, options);
    }
    if (mapped !== undefined) return new HttpError(mapped, messageOf(link), { cause: error });
    if (isNestException(link)) return new HttpError(link.getStatus(), nestMessage(link), { cause: error });
    if (!isErrorStatus(link.statusCode)) continue;
    const status = link.statusCode as number;
    if (typeof link.code === 'string' && link.code.startsWith('FST_')) {
      return new HttpError(status, messageOf(link), { cause: error, code: link.code });
    }
    if (typeof link.expose === 'boolean') {
      const headers = typeof link.headers === 'object' ? (link.headers as HttpErrorOptions['headers']) : undefined;
      return new HttpError(status, link.expose || status >= 500 ? messageOf(link) : undefined, {
        cause: error,
        headers,
      });
    }
  }
  return undefined;
}

/** Whether it has the shape of NestJS's `HttpException`, and the status of an error. */
export function isNestException(value: unknown): value is Error & NestException {
  const error = value as Partial<NestException> | null | undefined;
  if (typeof error?.getStatus !== 'function' || typeof error.getResponse !== 'function') return false;
  return isErrorStatus(error.getStatus());
}

/** An exception that was given a list of messages has only its class's name as its own. */
function nestMessage(error: NestException): string | undefined {
  const { message } = (error.getResponse() ?? {}) as ErrorLike;
  return Array.isArray(message) && message.every((one) => typeof one === 'string')
    ? message.join('; ')
    : messageOf(error);
}

function mappedStatus(error: object, mappings: readonly ErrorMapping[]): number | undefined {
  // A broad mapping, such as one for `Error`, must not take over the errors that already know their status.
  const applies = (type: ErrorClass): boolean => !(error instanceof HttpError) || type.prototype instanceof HttpError;
  return mappings.findLast(([type]) => error instanceof type && applies(type))?.[1];
}
