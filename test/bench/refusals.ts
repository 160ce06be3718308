// What it costs to refuse a small request that asks for much work, each time in a fresh process with a 256 MB heap.
import assert from 'node:assert/strict';
import { once } from 'node:events';
import { connect, type ClientHttp2Session } from 'node:http2';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { gzipSync } from 'node:zlib';
import { launch } from '../support/process';
import { alternate, onCore, type Pace } from './measure';
import type { Results } from './report';

interface Sent {
  path: string;
  headers?: Record<string, string>;
  body?: Buffer;
  /** The body is begun and never finished. Only over HTTP/2. */
  stalls?: true;
}

interface Refusal extends Sent {
  title: string;
  status: number;
  http2?: true;
}

const JSON_TYPE = { 'content-type': 'application/json' };
const listOf = (items: unknown[]) => ({
  headers: { ...JSON_TYPE, 'content-encoding': 'gzip' },
  body: gzipSync(JSON.stringify({ items })),
});

function refusals(): Refusal[] {
  const empties = listOf(Array(340_000).fill({}));
  const ids = listOf([...Array(5000).keys()]);
  const padding = { 'x-padding': 'a'.repeat(40_000) };
  const begun = { headers: JSON_TYPE, body: Buffer.from('{'), stalls: true } as const;
  return [
    { title: '340,000 empty items, with `@ArrayMaxSize(100)`', path: '/capped', ...empties, status: 400 },
    { title: 'The same, with no size rule', path: '/uncapped', ...empties, status: 400 },
    { title: 'The same, for a Zod schema with no `.max()`', path: '/schema', ...empties, status: 400 },
    { title: '5,000 ids, with `@ArrayMaxSize(10)` and an async rule', path: '/ids', ...ids, status: 400 },
    { title: '40 KB of headers over HTTP/2', path: '/usage', headers: padding, status: 431, http2: true },
    { title: 'A body that stalls over HTTP/2', path: '/capped', ...begun, status: 408, http2: true },
  ];
}

async function overHttp1(url: string, { path, headers, body }: Sent) {
  const response = await fetch(url + path, { headers, ...(body && { method: 'POST', body: new Uint8Array(body) }) });
  return { status: response.status, body: await response.text() };
}

async function overHttp2(session: ClientHttp2Session, { path, headers, body, stalls }: Sent) {
  const stream = session.request({ ':path': path, ':method': body ? 'POST' : 'GET', ...headers });
  if (stalls) stream.write(body);
  else if (body) stream.end(body);
  const [head] = await once(stream, 'response');
  return { status: head[':status'] as number, body: await text(stream) };
}

/** The milliseconds of CPU that a fresh server spends on one request, on all of its threads. */
async function cpuOf(refusal: Refusal): Promise<number> {
  const program = [process.execPath, '--max-old-space-size=256', join(__dirname, 'servers/refusals.js')];
  const server = launch('taskset', [...onCore(0), ...program], { env: { HTTP2: refusal.http2 ? '1' : '' } });
  let session: ClientHttp2Session | undefined;
  try {
    const [, url] = await server.waitFor(/(http:\/\/127\.0\.0\.1:\d+).*\n/, 60_000);
    if (refusal.http2) session = connect(url);
    const send = (sent: Sent) => (session ? overHttp2(session, sent) : overHttp1(url, sent));
    const usage = async () => JSON.parse((await send({ path: '/usage' })).body);
    // One ordinary request loads what is loaded on first use, such as zlib.
    assert.ok((await send({ path: refusal.body ? refusal.path : '/parse', ...listOf([]) })).status < 300);
    const before = await usage();
    assert.equal((await send(refusal)).status, refusal.status, refusal.title);
    const after = await usage();
    assert.equal(after.lookups, 0, refusal.title);
    return after.cpu - before.cpu;
  } finally {
    session?.destroy();
    await server.stop('SIGKILL');
  }
}

export async function measureRefusals(results: Results, pace: Pace): Promise<void> {
  for (const refusal of refusals()) {
    const parsing = refusal.http2 ? [] : [{ ...refusal, path: '/parse', status: 204 }];
    const [whole, parsed] = await alternate([refusal, ...parsing], pace.heats, cpuOf);
    const beyond = parsed ? whole.map((time, run) => time - parsed[run]) : whole;
    results.refusals.push({ title: refusal.title, status: refusal.status, whole, beyond });
  }
}
