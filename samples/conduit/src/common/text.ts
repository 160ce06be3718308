import { IsString, Length, NotContains, type ValidationOptions } from 'class-validator';
import { applyDecorators, defineInterceptor, UnprocessableEntityError } from 'holdfast';

/** Text of a limited length that both databases can store. PostgreSQL has no room for the NUL character. */
export function IsText(min: number, max: number, options?: ValidationOptions): PropertyDecorator {
  const noNul = NotContains('\0', { ...options, message: '$property must not contain the NUL character' });
  return applyDecorators(IsString(options), Length(min, max, options), noNul);
}

/** The same rule for whatever is taken from a path or a query. */
export const refuseNulInUrl = defineInterceptor({
  name: 'refuse-nul',
  before(ctx) {
    if (ctx.url.includes('%00')) throw new UnprocessableEntityError('The URL must not contain the NUL character');
  },
});
