import { defineInterceptor, NotFoundError, UnprocessableEntityError } from 'holdfast';

/**
 * Turns the database's refusals into answers, for both PostgreSQL and SQLite. Asking first whether a name is free
 * would not do: another request can take it in between.
 */
export const constraintErrors = defineInterceptor({
  name: 'constraint-errors',
  async intercept(_ctx, next) {
    try {
      await next();
    } catch (cause) {
      const { code, message } = cause as { code?: string; message: string };
      if (code === '23505' || code === 'SQLITE_CONSTRAINT_UNIQUE') {
        const field = /email|username/.exec(message)?.[0];
        if (field) throw new UnprocessableEntityError(`${field} has already been taken`, { cause });
      }
      if (code === '23503' || code === 'SQLITE_CONSTRAINT_FOREIGNKEY') {
        throw new NotFoundError('It was deleted in the meantime', { cause });
      }
      throw cause;
    }
  },
});
