import { once } from 'node:events';
import websocket from '@fastify/websocket';
import type { Plugin } from 'holdfast';
import { build, problemsOf, start } from '../support/app';

const { WebSocket } = jest.requireActual<any>('ws');
const routes = [{ method: 'POST', path: '/ours', handler: (ctx) => ctx.body() }];

test('a plain Fastify route parses and validates its body, beside ours', async () => {
  const schema = { body: { type: 'object', required: ['a'] } };
  const { app } = await build(
    { routes },
    { configure: (fastify) => fastify.post('/plain', { schema }, async (request) => request.body) },
  );
  for (const url of ['/plain', '/ours'])
    expect((await app.inject({ method: 'POST', url, payload: { a: 1 } })).json()).toEqual({ a: 1 });
  const invalid = await app.inject({ method: 'POST', url: '/plain', payload: {} });
  expect([invalid.json().status, invalid.headers['content-type']]).toEqual([
    400,
    expect.stringContaining('problem+json'),
  ]);
  expect((await app.inject('/plain')).headers.allow).toBe('POST, OPTIONS');
});

test("a Fastify hook covers our routes, and its error goes to the route's onError", async () => {
  const { app } = await build(
    { routes: [{ ...routes[0]!, onError: (error) => ({ own: error.message }) }] },
    {
      configure: (fastify) =>
        fastify.addHook('preHandler', () => Promise.reject(Object.assign(new Error('slow down'), { statusCode: 429 }))),
    },
  );
  const response = await app.inject({ method: 'POST', url: '/ours' });
  expect([response.statusCode, response.json()]).toEqual([429, { own: 'slow down' }]);
});

test('@fastify/websocket works, and its connections are closed at shutdown', async () => {
  const { app, url } = await start(
    { routes },
    {
      async configure(fastify) {
        await fastify.register(websocket);
        fastify.get('/ws', { websocket: true }, (socket) =>
          socket.on('message', (message) => socket.send(`echo ${message}`)),
        );
      },
    },
  );
  const client = new WebSocket(`${url.replace('http', 'ws')}/ws`);
  await once(client, 'open');
  client.send('hi');
  expect(String((await once(client, 'message'))[0])).toBe('echo hi');
  const [[code]] = await Promise.all([once(client, 'close'), app.close()]);
  // 1006 would mean that the socket was cut without a goodbye.
  expect(code).toBe(1005);
});

test('a plugin adds providers and interceptors, and observes responses', async () => {
  const seen: unknown[] = [];
  const plugin: Plugin = {
    name: 'demo',
    providers: [{ provide: 'greeting', useValue: 'hi' }],
    interceptors: [(ctx, next) => (ctx.response.header('x-demo', '1'), next())],
    setup: (host) => host.on('response', ({ route, status }) => seen.push([host.get('greeting'), route, status])),
  };
  const { app } = await build({ routes }, { plugins: [plugin] });
  expect((await app.inject({ method: 'POST', url: '/ours' })).headers['x-demo']).toBe('1');
  expect(seen).toEqual([['hi', '/ours', 204]]);
});

test('a plugin that fails stops start-up, and what was built is disposed', async () => {
  const dispose = jest.fn();
  const providers = [{ provide: 'pool', useFactory: () => ({}), dispose }];
  const failing = async () => Promise.reject(new Error('no licence'));
  for (const options of [
    { plugins: [{ name: 'paid', setup: failing }] },
    { configure: (fastify) => void fastify.register(failing) },
  ]) {
    expect(await problemsOf({ providers }, options)).toEqual([
      { code: 'PLUGIN_FAILED', message: expect.stringContaining('no licence') },
    ]);
  }
  expect(dispose).toHaveBeenCalledTimes(2);
});

test('a port in use gives a clear error and disposes what was built', async () => {
  const port = Number(new URL((await start({})).url).port);
  const dispose = jest.fn();
  const { app } = await build({ providers: [{ provide: 'pool', useFactory: () => ({}), dispose }] });
  await expect(app.listen(port)).rejects.toThrow(`[LISTEN_FAILED] localhost:${port}: the port is already in use.`);
  expect(dispose).toHaveBeenCalledTimes(1);
  await expect((await build({})).app.listen(NaN)).rejects.toThrow('that is not a port');
});
