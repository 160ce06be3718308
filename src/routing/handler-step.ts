import { messageOf } from '../errors/status-of';
import { isThenable } from '../modules/promises';
import type { RequestContext } from '../pipeline/request-context';
import type { Step } from '../pipeline/stage';
import { checkedHeader, type HeaderEntry } from '../response/headers';
import { fixedHeaders, redirects, statusCodes } from './controller';
import type { Invoke, Planning } from './feature';
import type { RouteEntry } from './route-entry';

/** Turns the handler's value into the body. */
export type Present = (value: unknown, ctx: RequestContext) => unknown;

const NO_ARGUMENTS: unknown[] = [];

/** The centre of a route: it calls the handler and puts its value in the response. */
export function handlerStep(route: RouteEntry, planning: Planning, invoke: Invoke, present: Present | undefined): Step {
  const status = fixedStatusOf(route, planning);
  const headers = headersOf(route, planning);
  const shape = redirectOf(route, planning) ?? present;
  const take = shape === undefined ? setBody : presenting(shape);
  const bindsNothing = route.method === undefined && route.info.kind !== 'unmatched';
  return (ctx) => {
    // The deadline passed while an interceptor was waiting, and the client has been told so.
    if (ctx.outcome.closed) throw ctx.aborted ?? new Error('The request has ended.');
    if (status !== undefined) ctx.response.status = status;
    if (headers !== undefined) for (const entry of headers) ctx.response.header(entry[0], entry[1] ?? '');
    if (bindsNothing) ctx.bound = NO_ARGUMENTS;
    const value = invoke(ctx);
    return isThenable(value) ? Promise.resolve(value).then((result) => take(ctx, result)) : take(ctx, value);
  };
}

function setBody({ response }: RequestContext, value: unknown): void | Promise<void> {
  // `return response.header(…)` means no value.
  if (value !== undefined && value !== response) response.held.replace(value);
  return response.held.handlerEnds();
}

function presenting(present: Present): typeof setBody {
  return (ctx, value) => {
    const body = present(value === ctx.response ? undefined : value, ctx);
    return isThenable(body) ? Promise.resolve(body).then((result) => setBody(ctx, result)) : setBody(ctx, body);
  };
}

function fixedStatusOf({ method, info }: RouteEntry, { problems }: Planning): number | undefined {
  const [status, second] = method === undefined ? [] : statusCodes.nearest(method.type, method.member);
  if (second !== undefined)
    problems.add('INVALID_ROUTE', info.handler, 'it has more than one @HttpCode().', 'Keep one.');
  if (status !== undefined && !(Number.isInteger(status) && status >= 200 && status <= 599)) {
    problems.add('INVALID_ROUTE', info.handler, `@HttpCode(${status}) is not a status.`, 'Give one from 200 to 599.');
  }
  return status;
}

function headersOf({ method, info }: RouteEntry, { problems }: Planning): HeaderEntry[] | undefined {
  const written = method && [...fixedHeaders.all(method.type), ...fixedHeaders.all(method.type, method.member)];
  if (written === undefined || written.length === 0) return undefined;
  return written.flatMap(([name, value]) => {
    try {
      return [checkedHeader(name, value)];
    } catch (error) {
      const cause = `@Header() is not valid: ${messageOf(error) ?? ''}.`;
      problems.add('INVALID_ROUTE', info.handler, cause, 'Use a plain name, and a value in Latin-1 on one line.');
      return [];
    }
  });
}

function redirectOf({ method, info }: RouteEntry, { problems }: Planning): Present | undefined {
  const [fixed] = method === undefined ? [] : redirects.nearest(method.type, method.member);
  if (fixed === undefined) return undefined;
  if (![301, 302, 303, 307, 308].includes(fixed.status)) {
    const cause = `@Redirect() cannot have the status ${fixed.status}.`;
    problems.add('INVALID_ROUTE', info.handler, cause, 'Give 301, 302, 303, 307 or 308.');
  }
  const [code = fixed.status] = method === undefined ? [] : statusCodes.nearest(method.type, method.member);
  if (code !== fixed.status) {
    const cause = `@HttpCode(${code}) contradicts the status ${fixed.status} of @Redirect().`;
    problems.add('INVALID_ROUTE', info.handler, cause, 'Give the status to @Redirect() alone.');
  }
  return (value, { response }) => {
    if (response.held.status !== 0 && response.getHeader('location') !== undefined) return;
    const { url, statusCode } = (value ?? {}) as { url?: unknown; statusCode?: unknown };
    const target = typeof url === 'string' ? url : fixed.url;
    if (target === '') throw new Error('@Redirect() has no URL, and the handler returned no { url }.');
    response.redirect(target, typeof statusCode === 'number' ? statusCode : fixed.status);
  };
}
