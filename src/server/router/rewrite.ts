// Changes a request's path before it is matched: `cleanPath: 'serve'` and `rewrite`.
import type { IncomingHttpHeaders, IncomingMessage } from 'node:http';
import { ignore, isThenable } from '../../modules/promises';
import { originForm, pathOf } from '../../pipeline/request-target';
import { isUntidy } from '../../routing/pattern';
import type { RouterOptions } from './options';

/** It throws what the user's function does. */
export type Rewrite = (url: string, headers: IncomingHttpHeaders) => string;

/** Fastify's router refuses this path, before any hook or route has seen the request. */
const REFUSED = '/%';
const failures = new WeakMap<object, { readonly error: unknown; readonly url: string }>();

export function rewriter({ cleanPath, rewrite }: RouterOptions): Rewrite | undefined {
  if (cleanPath !== 'serve' && rewrite === undefined) return undefined;
  return (target, headers) => {
    const sent = originForm(target);
    // `OPTIONS *` has no path.
    if (!sent.startsWith('/')) return target;
    // Cleaning comes first, so that `..` cannot climb out of a prefix that the function adds.
    const url = cleanPath === 'serve' ? cleaned(sent) : sent;
    return checked(rewrite?.(url, headers) ?? url);
  };
}

function checked(url: unknown): string {
  if (typeof url === 'string' && url.startsWith('/')) return url;
  if (isThenable(url)) url.then(undefined, ignore);
  const given = isThenable(url)
    ? 'a promise'
    : typeof url === 'string'
      ? 'text with no slash at its start'
      : typeof url;
  throw new TypeError(`router.rewrite must return a path or nothing, and it returned ${given}.`);
}

function cleaned(url: string): string {
  const path = pathOf(url);
  return isUntidy(path) ? tidy(path) + url.slice(path.length) : url;
}

/** A path without its empty and its dot segments. */
export function tidy(path: string): string {
  const kept: string[] = [];
  let endsInSlash = false;
  for (const segment of path.split('/')) {
    const dots = segment.replace(/%2e/gi, '.');
    endsInSlash = dots === '' || dots === '.' || dots === '..';
    if (dots === '..') kept.pop();
    else if (!endsInSlash) kept.push(segment);
  }
  return `/${kept.join('/')}${endsInSlash && kept.length > 0 ? '/' : ''}`;
}

/** Fastify's option `rewriteUrl`. A throw from that would end the process. */
export function rewriteUrlBy(rewrite: Rewrite): (request: IncomingMessage) => string {
  return (request) => {
    const { url = '/', headers } = request;
    try {
      return rewrite(url, headers);
    } catch (error) {
      failures.set(request, { error, url });
      return REFUSED;
    }
  };
}

/** What went wrong, if the router has refused a request because its rewrite failed. The request gets its URL back. */
export function failedRewrite(request: IncomingMessage): { readonly error: unknown } | undefined {
  const failure = failures.get(request);
  if (failure !== undefined) request.url = failure.url;
  return failure;
}
