import { connect } from 'node:net';
import type { Context } from 'holdfast';
import { start } from '../support/app';

const echo = { routes: [{ method: 'POST', path: '/', handler: (ctx: Context) => ctx.body() }] };

it.each([
  ['headers', 'POST / HTTP/1.1\r\nhost: a\r\nx-endless: '],
  ['body', 'POST / HTTP/1.1\r\nhost: a\r\ncontent-type: text/plain\r\ncontent-length: 100000\r\n\r\n'],
])('a client that drips its %s without end is cut off', async (_, opening) => {
  const fastify = { requestTimeout: 200, http: { headersTimeout: 100, connectionsCheckingInterval: 20 } };
  const { url } = await start(echo, { fastify });
  const { hostname, port } = new URL(url);
  const socket = connect(Number(port), hostname).on('error', () => undefined);
  socket.write(opening);
  const drip = setInterval(() => socket.write('a'), 10);
  let answer = '';
  socket.on('data', (chunk) => (answer += chunk));
  await new Promise((resolve) => socket.on('close', resolve));
  clearInterval(drip);
  // A drip that meets the closed socket can reset it before the answer is read.
  expect(answer).toMatch(/^HTTP\/1.1 408|^$/);
  expect(socket.bytesWritten).toBeGreaterThan(opening.length);
});
