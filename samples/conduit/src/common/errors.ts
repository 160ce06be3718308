import { IsString, ValidateNested } from 'class-validator';
import { applyDecorators, Returns, ValidationError, type HttpError } from 'holdfast';

class ErrorMessages {
  @IsString({ each: true }) body!: string[];
}

class ErrorResponse {
  @ValidateNested() errors!: ErrorMessages;
}

/** RealWorld's shape for every error, in place of a problem document. The status is already set. */
export function realWorldError(error: HttpError): ErrorResponse {
  return { errors: { body: messagesOf(error) } };
}

/** Lists a route's errors in the OpenAPI document, which cannot know what shape an `onError` gives them. */
export function Refuses(...statuses: number[]): MethodDecorator {
  return applyDecorators(...statuses.map((status) => Returns(ErrorResponse, { status })));
}

function messagesOf({ status, message, cause }: HttpError): string[] {
  if (cause instanceof ValidationError) return cause.errors.map((issue) => issue.message);
  // The message of a 5xx is for the log, and may tell of the database.
  return [status < 500 ? message : 'Something went wrong on the server'];
}
