import type { FastifyReply, FastifyRequest } from 'fastify';
import { ENCODINGS } from './encoders';

// A strong tag names exact bytes, so each encoding needs its own. Making it weak instead would break If-Match.
const MARK = new RegExp(`~(?:${ENCODINGS.join('|')})"`, 'g');

/** `If-None-Match` as the client sent it. */
const asked = new WeakMap<FastifyRequest, string>();

/** Gives the tag of a compressed response its encoding's mark. */
export function markTag(reply: FastifyReply, encoding: string): void {
  const tag = reply.getHeader('etag');
  if (typeof tag === 'string' && /^".*"$/.test(tag)) reply.header('etag', `${tag.slice(0, -1)}~${encoding}"`);
}

/** Lets routes see the tags that they gave out. `If-Range` keeps its mark, as ranges are of the plain bytes. */
export function unmarkConditions(request: FastifyRequest): void {
  const { headers } = request.raw;
  const { 'if-none-match': noneMatch, 'if-match': match } = headers;
  if (match !== undefined) headers['if-match'] = match.replace(MARK, '"');
  if (noneMatch === undefined) return;
  asked.set(request, noneMatch);
  headers['if-none-match'] = noneMatch.replace(MARK, '"');
}

/** A 304 names the copy that the client holds. */
export function markUnchanged(request: FastifyRequest, reply: FastifyReply): void {
  const start = String(reply.getHeader('etag')).slice(0, -1);
  const held = ENCODINGS.find((encoding) => asked.get(request)?.includes(`${start}~${encoding}"`));
  if (held !== undefined) markTag(reply, held);
}
