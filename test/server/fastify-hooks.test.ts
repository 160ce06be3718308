import { Readable } from 'node:stream';
import type { FastifyInstance, RouteOptions } from 'fastify';
import { Controller, Ctx, Get, Param, Post, Timeout, Transactional, TransactionFactory } from 'holdfast';
import { UseInterceptors, type Context, type ModuleOptions } from 'holdfast';
import { build, gate, rawRequest, start } from '../support/app';

const failure = new Error('broken');
const fail = () => {
  throw failure;
};
const turn = () => new Promise((resolve) => setImmediate(resolve));
let commit: () => Promise<void>;

@Controller()
class Things {
  @Get('/users/:id') get(@Param('id') id: number) {
    return { id };
  }
  @Get('/files/*path') file() {}
  @Get('/slow') async slow() {
    await turn();
    return 'late';
  }
  @Get('/sync') sync() {
    fail();
  }
  @Get('/async') async later() {
    await turn();
    fail();
  }
  @Get('/intercepted') @UseInterceptors(fail) intercepted() {}
  @Get('/timeout') @Timeout(5) timeout(@Ctx() { signal }: Context) {
    return new Promise((_resolve, reject) => signal.addEventListener('abort', () => reject(signal.reason)));
  }
  @Get('/hang') hang(@Ctx() ctx: Context) {
    return this.timeout(ctx);
  }
  @Get('/flushed') async flushed(@Ctx() { response }: Context) {
    response.write('half');
    await response.flush();
    fail();
  }
  @Get('/stream') stream() {
    return Readable.from(
      (async function* () {
        yield 'half';
        await turn();
        fail();
      })(),
    );
  }
  @Post('/commit') @Transactional() save() {
    return 'saved';
  }
}

const factory = { begin: async () => ({ commit: () => commit(), rollback: async () => undefined }) };
const root: ModuleOptions = { controllers: [Things], providers: [{ provide: TransactionFactory, useValue: factory }] };
beforeEach(() => (commit = () => Promise.reject(failure)));

async function tracked() {
  const seen: unknown[] = [];
  const configure = (fastify: FastifyInstance) => {
    fastify.get('/plain', fail);
    fastify.addHook('preHandler', async ({ query }) => void ('deny' in Object(query) && fail()));
    fastify.addHook('onError', async (_request, _reply, error) => void seen.push(error));
  };
  return { seen, ...(await start(root, { configure })) };
}

describe('an onError hook', () => {
  test.each(['GET /sync', 'GET /async', 'GET /intercepted', 'POST /commit', 'GET /plain', 'GET /slow?deny'])(
    'sees the error of %s once',
    async (line) => {
      const { url, seen } = await tracked();
      const [method, path] = line.split(' ');
      expect((await fetch(url + path, { method })).status).toBe(500);
      expect(seen).toHaveLength(1);
      expect(seen[0]).toBe(failure);
    },
  );

  test('sees validation and timeouts, but no 404 or 405', async () => {
    const { app, seen } = await tracked();
    for (const path of ['/users/x', '/timeout', '/none', '/commit', '/users/1']) await app.inject(path);
    expect(seen).toMatchObject([{ status: 400 }, { code: 'TIMEOUT' }]);
  });

  test.each(['/flushed', '/stream'])('sees the failure of %s, whose connection is cut', async (path) => {
    const { url, app, seen } = await tracked();
    await expect(fetch(url + path).then((response) => response.text())).rejects.toThrow();
    await app.close();
    expect(seen).toEqual([failure]);
  });

  test('can add a header, and cannot answer or keep the others from running', async () => {
    const { app, logs } = await build(root, {
      configure(fastify) {
        fastify.addHook('onError', async (_request, reply) => reply.code(200).send('fine'));
        fastify.addHook('onError', (_request, reply) => void reply.hijack());
        fastify.addHook('onError', (_request, reply) => void reply.code(200));
        fastify.addHook('onError', async (_request, reply) => reply.header('x-event', '7'));
      },
    });
    const response = await app.inject({ method: 'POST', url: '/commit' });
    expect([response.statusCode, response.json().status, response.headers['x-event']]).toEqual([500, 500, '7']);
    expect(logs.filter(({ msg }) => msg === 'an onError hook failed')).toHaveLength(2);
  });
});

describe('an onRoute hook', () => {
  test('sees the declared paths, as the request does', async () => {
    const routes: RouteOptions[] = [];
    const { app } = await build(
      { ...root, mounts: [{ path: '/t/:tenant', handler: () => 'mounted' }] },
      {
        configure(fastify) {
          fastify.addHook('onRoute', (route) => void routes.push(route, { ...route }));
          fastify.addHook('onRequest', async (request, reply) => void reply.header('x-url', request.routeOptions.url));
        },
      },
    );
    for (const [path, url] of [
      ['/users/1', '/users/:id'],
      ['/files/a/b', '/files/*path'],
      ['/t/a/b', '/t/:tenant/*'],
    ] as const) {
      expect((await app.inject(path)).headers['x-url']).toBe(url);
      expect(routes.filter((route) => route.url === url)).toHaveLength(2);
    }
    expect((await app.inject('/users/')).statusCode).toBe(404);
  });

  test('can wrap a handler, which has its name, lasts as long as the route and rejects with its error', async () => {
    const ends: unknown[] = [];
    const { url } = await start(root, {
      configure(fastify) {
        fastify.addHook('onSend', async () => void (await turn()));
        fastify.addHook('onRoute', (route) => {
          const { handler } = route;
          route.handler = async function (request, reply) {
            await turn();
            if (request.headers['x-deny']) return 'denied';
            try {
              await handler.call(this, request, reply);
              ends.push(handler.name);
              return 'ignored';
            } catch (error) {
              ends.push(error);
              throw error;
            }
          };
        });
      },
    });
    expect(await (await fetch(`${url}/slow`)).text()).toBe('late');
    expect(await (await fetch(`${url}/slow`, { headers: { 'x-deny': '1' } })).text()).toBe('denied');
    expect(await (await fetch(`${url}/async`)).json()).toMatchObject({ status: 500 });
    expect((await fetch(`${url}/commit`, { method: 'POST' })).status).toBe(500);
    expect(ends).toEqual(['Things.slow', failure, failure]);
  });
});

test('the hooks of a request run in order, all but preSerialization', async () => {
  const ran: string[] = [];
  const names = ['onRequest', 'preValidation', 'preHandler', 'preSerialization', 'onSend', 'onResponse'];
  const { app } = await build(root, {
    configure: (fastify) => names.map((name) => fastify.addHook(name as 'onRequest', async () => void ran.push(name))),
  });
  await app.inject('/users/1');
  await turn();
  expect(ran).toEqual(names.filter((name) => name !== 'preSerialization'));
});

test('an onSend hook that throws after a commit cuts the connection', async () => {
  commit = async () => undefined;
  const { url } = await start(root, { configure: (fastify) => fastify.addHook('onSend', async () => fail()) });
  await expect(fetch(`${url}/commit`, { method: 'POST' })).rejects.toThrow();
});

test('onTimeout and onRequestAbort hear of a connection that times out, and onError does not', async () => {
  const [timedOut, aborted, onError] = [gate(), gate(), jest.fn()];
  const { url, app } = await start(root, {
    fastify: { connectionTimeout: 200 },
    configure(fastify) {
      fastify.addHook('onTimeout', async () => timedOut.open());
      fastify.addHook('onRequestAbort', async (_request) => aborted.open());
      fastify.addHook('onError', async () => onError());
    },
  });
  await Promise.all([rawRequest(url, 'GET /hang HTTP/1.1\r\nHost: a\r\n\r\n'), timedOut.opened, aborted.opened]);
  await app.close();
  expect(onError).not.toHaveBeenCalled();
});

test('setErrorHandler answers for plain routes only', async () => {
  const { app } = await build(root, {
    configure(fastify) {
      void fastify.register(async (scope) => void scope.setErrorHandler(() => 'own').get('/plain', fail));
    },
  });
  expect((await app.inject('/plain')).body).toBe('own');
  expect((await app.inject('/sync')).json()).toMatchObject({ status: 500 });
});
