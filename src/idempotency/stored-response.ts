import { InternalServerError } from '../errors/statuses';
import { encode } from '../pipeline/encoding';
import { announceCommit } from '../pipeline/mounted-commit';
import type { RequestContext } from '../pipeline/request-context';
import { applyChanges, changesSince, type HeaderChange } from '../response/header-changes';
import { allowsBody } from '../response/headers';

/** It is stored as one line of JSON, which the body follows. */
interface Head {
  readonly status: number;
  readonly headers: readonly HeaderChange[];
  readonly trailers?: readonly (readonly [name: string, value: string])[] | undefined;
  /** Absent with no body. Fastify and its hooks treat a string differently from bytes. */
  readonly body?: 'string' | 'bytes' | undefined;
  readonly type?: string | undefined;
}

const MAX_BODY = 2 ** 20;

/** The encoded response, with the headers from the entry `from` on. Those before it are set anew for a replay. */
export function serialize(ctx: RequestContext, from: number): Buffer {
  const { status, source, payload, journal, trailers } = ctx.response.held;
  const sent = allowsBody(status) ? payload : undefined;
  if (source !== undefined && allowsBody(status)) throw unstorable('it is a stream. Return a value, text or bytes.');
  const size = sent === undefined ? 0 : Buffer.byteLength(sent.data);
  if (size > MAX_BODY) throw unstorable(`it has ${size} bytes, and the limit is ${MAX_BODY}. Return a link to it.`);
  const head: Head = {
    status,
    headers: changesSince(journal, from).filter(([name]) => name !== 'set-cookie'),
    trailers: trailers && [...trailers],
    body: sent && (typeof sent.data === 'string' ? 'string' : 'bytes'),
    type: sent?.type,
  };
  return Buffer.concat([Buffer.from(`${JSON.stringify(head)}\n`), Buffer.from(sent?.data ?? '')]);
}

/** Answers with what `serialize` gave. The work is stored, so from here on no error may be the answer. */
export function replay(ctx: RequestContext, stored: Buffer): void {
  const { response, outcome } = ctx;
  const end = stored.indexOf(0x0a);
  const { status, headers, trailers = [], body, type } = JSON.parse(stored.toString('utf8', 0, end)) as Head;
  const data = body === 'string' ? stored.toString('utf8', end + 1) : stored.subarray(end + 1);
  response.status = status;
  if (body === undefined) response.body = undefined;
  else response.held.preset({ data, type }, () => data);
  applyChanges(response, headers);
  for (const [name, value] of trailers) response.trailer(name, value);
  response.header('idempotent-replayed', 'true');
  encode(ctx);
  announceCommit(ctx);
  for (const move of ['enlist', 'commit', 'confirm'] as const) outcome.moveTransaction(move);
}

function unstorable(reason: string): Error {
  const message = `The response cannot be stored for its Idempotency-Key, so the work was rolled back: ${reason}`;
  return new InternalServerError(message, { code: 'IDEMPOTENCY_RESPONSE_UNSTORABLE' });
}
