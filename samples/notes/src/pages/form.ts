import { Transform } from 'class-transformer';
import {
  applyDecorators,
  Injectable,
  Meta,
  UseInterceptors,
  ValidationError,
  type Context,
  type Interceptor,
  type Next,
} from 'holdfast';

@Injectable()
class ShowFormAgain implements Interceptor {
  async intercept(ctx: Context, next: Next): Promise<void> {
    try {
      await next();
    } catch (error) {
      if (!(error instanceof ValidationError)) throw error;
      const errors = Object.fromEntries(error.errors.map(({ path, message }) => [path, message]));
      const fields = Object.entries((await ctx.body()) ?? {});
      const values = Object.fromEntries(fields.filter(([, value]) => typeof value === 'string'));
      ctx.response.status = 422;
      await ctx.response.render(String(ctx.route.meta.form), { errors, values, user: ctx.user });
    }
  }
}

/** Answers invalid input with `template`, which gets what was typed as `values` and a message per field as `errors`. */
export function Form(template: string): MethodDecorator {
  return applyDecorators(Meta('form', template), UseInterceptors(ShowFormAgain));
}

export function fieldError(path: string, message: string): ValidationError {
  return new ValidationError([{ in: 'body', path, message }]);
}

/** Trims a field, and undoes the CRLF that browsers send for a line break. */
export function Tidy(): PropertyDecorator {
  return Transform(({ value }: { value: unknown }) =>
    typeof value === 'string' ? value.replaceAll('\r\n', '\n').trim().normalize() : value,
  );
}
