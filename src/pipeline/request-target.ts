import { parse } from 'node:querystring';
import { BadRequestError } from '../errors/statuses';

export type Query = Record<string, string | string[] | undefined>;

const ORIGIN = /^[a-z][a-z\d+.-]*:\/\/[^/?#]*\/?/i;

/** A request target as a path and a query: one in absolute form loses its scheme and host. */
export function originForm(target: string): string {
  return target.startsWith('/') ? target : target.replace(ORIGIN, '/');
}

export function pathOf(url: string): string {
  const end = url.search(/[?#]/);
  return end === -1 ? url : url.slice(0, end);
}

/** Fastify's parser leaves a whole value encoded when any part of it cannot be decoded. */
export function checkedQuery(url: string, parsed: Query): Query {
  const start = url.indexOf('?') + 1;
  if (start === 0 || !url.includes('%', start)) return parsed;
  const given = url.slice(start);
  // People type '100%', and browsers send that as it is.
  const repaired = given.replace(/%(?![\da-f]{2})/gi, '%25');
  try {
    decodeURIComponent(repaired);
  } catch {
    throw new BadRequestError('The query is not percent-encoded UTF-8.', { code: 'MALFORMED_QUERY' });
  }
  return repaired === given ? parsed : parse(repaired, '&', '=', { maxKeys: 0 });
}
