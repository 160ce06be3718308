import type { Problems } from '../errors/problems';

/** The method that marks each kind of NestJS class, with what to write instead. */
const KINDS = [
  ['canActivate', 'guard', 'Write the check in @Authorize(), or throw a ForbiddenError from intercept(ctx, next).'],
  ['transform', 'pipe', "Give the argument a type, or the option 'sanitize'."],
  ['catch', 'exception filter', 'Use @MapError() or @OnError().'],
  ['use', 'middleware', 'Wrap its use() in fromConnect().'],
] as const;

const COMMENTS_AND_STRINGS = /\/\*[^]*?\*\/|\/\/.*|'(?:\\.|[^'\\\n])*'|"(?:\\.|[^"\\\n])*"/g;

/** Refuses what was written for NestJS and is given as an interceptor, and tells whether it was. */
export function refuseNestInterceptor(given: unknown, where: string, problems: Problems): boolean {
  const holder = Object(typeof given === 'function' ? given.prototype : given) as Record<string, unknown>;
  // A promise has a `catch`, and is no exception filter.
  if (typeof holder.then === 'function') return false;
  const refuse = (kind: string, fix: string): true => {
    const { name } = typeof given === 'function' ? given : (Object(holder.constructor) as { name?: string });
    const what = !name || name === 'Object' ? 'an interceptor' : name;
    problems.add('FOREIGN_DECORATOR', where, `${what} is a NestJS ${kind}, which Holdfast cannot run.`, fix);
    return true;
  };
  const kind = typeof holder.intercept !== 'function' && KINDS.find(([method]) => typeof holder[method] === 'function');
  if (kind) return refuse(kind[1], kind[2]);
  if (!callsHandle(holder.intercept ?? given)) return false;
  return refuse('interceptor', 'Call await next() in place of next.handle(), and change ctx.response.body after it.');
}

/** Both frameworks name the method `intercept`, so only its text tells them apart. */
function callsHandle(intercept: unknown): boolean {
  if (typeof intercept !== 'function') return false;
  const source = Function.prototype.toString.call(intercept);
  if (!source.includes('handle')) return false;
  const code = source.replace(COMMENTS_AND_STRINGS, '');
  const next = /^[^(]*\(\s*[\w$]+\s*,\s*([\w$]+)\s*,?\s*\)/.exec(code)?.[1]?.replaceAll('$', '\\$');
  if (next === undefined) return false;
  const uses = (how: string): boolean => new RegExp(`(?<![\\w$.])${next}\\s*${how}`).test(code);
  return uses('\\.handle\\(\\s*\\)') && !uses('\\(');
}
