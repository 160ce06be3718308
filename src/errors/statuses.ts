import { HttpError, type HttpErrorOptions } from './http-error';

function withStatus(status: number): new (message?: string, options?: HttpErrorOptions) => HttpError {
  return class extends HttpError {
    constructor(message?: string, options?: HttpErrorOptions) {
      super(status, message, options);
    }
  };
}

export class BadRequestError extends withStatus(400) {}
export class UnauthorizedError extends withStatus(401) {}
export class PaymentRequiredError extends withStatus(402) {}
export class ForbiddenError extends withStatus(403) {}
export class NotFoundError extends withStatus(404) {}
export class MethodNotAllowedError extends withStatus(405) {}
export class NotAcceptableError extends withStatus(406) {}
export class ProxyAuthenticationRequiredError extends withStatus(407) {}
export class RequestTimeoutError extends withStatus(408) {}
export class ConflictError extends withStatus(409) {}
export class GoneError extends withStatus(410) {}
export class LengthRequiredError extends withStatus(411) {}
export class PreconditionFailedError extends withStatus(412) {}
export class PayloadTooLargeError extends withStatus(413) {}
export class UriTooLongError extends withStatus(414) {}
export class UnsupportedMediaTypeError extends withStatus(415) {}
export class RangeNotSatisfiableError extends withStatus(416) {}
export class ExpectationFailedError extends withStatus(417) {}
export class ImATeapotError extends withStatus(418) {}
export class MisdirectedRequestError extends withStatus(421) {}
export class UnprocessableEntityError extends withStatus(422) {}
export class LockedError extends withStatus(423) {}
export class FailedDependencyError extends withStatus(424) {}
export class TooEarlyError extends withStatus(425) {}
export class UpgradeRequiredError extends withStatus(426) {}
export class PreconditionRequiredError extends withStatus(428) {}
export class TooManyRequestsError extends withStatus(429) {}
export class RequestHeaderFieldsTooLargeError extends withStatus(431) {}
export class UnavailableForLegalReasonsError extends withStatus(451) {}
export class InternalServerError extends withStatus(500) {}
export class NotImplementedError extends withStatus(501) {}
export class BadGatewayError extends withStatus(502) {}
export class ServiceUnavailableError extends withStatus(503) {}
export class GatewayTimeoutError extends withStatus(504) {}
export class HttpVersionNotSupportedError extends withStatus(505) {}
export class VariantAlsoNegotiatesError extends withStatus(506) {}
export class InsufficientStorageError extends withStatus(507) {}
export class LoopDetectedError extends withStatus(508) {}
export class NotExtendedError extends withStatus(510) {}
export class NetworkAuthenticationRequiredError extends withStatus(511) {}
